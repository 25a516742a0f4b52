// How far a copy has come in its source's history, which is the stream of writes that Redis sends
// to replicas.
#pragma once

#include <cstdint>
#include <string>

namespace thermos::kvctl {

struct Position {
  // For text that Encode has not made, this returns a position that is not loaded.
  static Position Decode(const std::string& text);
  std::string Encode() const;

  bool is_loaded() const { return !replication_id.empty(); }

  std::string replication_id;  // Empty until a snapshot has been loaded whole.
  int64_t offset = 0;
  uint64_t database = 0;  // The one that the source has selected there.
  bool has_skipped_keys = false;
};

}  // namespace thermos::kvctl

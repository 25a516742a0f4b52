// The commands that read one collection in rounds, and the meaning of their replies.
#pragma once

#include <cstddef>
#include <memory>
#include <span>
#include <string>

#include "absl/status/status.h"
#include "client/kvctl/collections/command_source.h"
#include "client/kvctl/collections/part_builder.h"

namespace thermos::kvctl {

// Does no I/O.
class Cursor {
 public:
  virtual ~Cursor() = default;

  // The commands of the next round, for about `count` elements. The caller may ask again with
  // another count, and must give Take the replies to the commands that it got last.
  virtual CommandGroup NextCommands(const std::string& key, size_t count) = 0;
  // Adds what the replies hold, none of which is an error. Fails with UNAVAILABLE for a reply of
  // the wrong shape.
  virtual absl::Status Take(std::span<v1::Reply> replies, PartBuilder& parts) = 0;

  bool done() const { return done_; }
  // Whether elements have moved between two rounds, so that some were missed or repeated.
  bool has_shifted() const { return has_shifted_; }

 protected:
  static absl::Status Malformed() { return absl::UnavailableError("a reply makes no sense"); }

  bool done_ = false;
  bool has_shifted_ = false;
};

// For a hash, a set or a sorted set. It gives every element that is there throughout.
std::unique_ptr<Cursor> MakeScanCursor(v1::Elements::Type type);
// For a list or a sorted set, in order.
std::unique_ptr<Cursor> MakeRankCursor(v1::Elements::Type type);
// It gives the entries up to the id that was the last in the first round.
std::unique_ptr<Cursor> MakeStreamCursor(bool with_groups);

}  // namespace thermos::kvctl

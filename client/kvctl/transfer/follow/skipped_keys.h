// The keys that a follower leaves out. A later write to one must not bring back a part of it.
#pragma once

#include <cstdint>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "client/kvctl/transfer/follow/source_write.h"
#include "client/kvctl/transfer/loading/omissions.h"

namespace thermos::kvctl {

class SkippedKeys {
 public:
  // Each key that a write adds is reported to `omissions`.
  explicit SkippedKeys(Omissions& omissions) : omissions_(omissions) {}

  bool empty() const { return keys_.empty(); }
  void Clear();
  // Fails if they take too much memory.
  absl::Status Add(uint64_t database, const std::string& key);

  // Adds to `commands` what to run for `write`. That is usually the write itself. If it is
  // unsupported or uses a skipped key, it is a DEL of each key that it changes, and those keys are
  // skipped from then on.
  absl::Status Filter(const SourceWrite& write, std::vector<RedisCommand>& commands);

 private:
  bool UsesSkippedKey(const SourceWrite& write) const;

  Omissions& omissions_;
  std::set<std::pair<uint64_t, std::string>> keys_;
  std::set<std::string> commands_;  // Those without keys that have been reported.
  size_t bytes_ = 0;
};

}  // namespace thermos::kvctl

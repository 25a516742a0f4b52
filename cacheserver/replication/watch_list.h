// The keys of a partition that clients are watching.
#pragma once

#include <map>
#include <memory>
#include <string>
#include <string_view>

#include "cacheserver/request/keyspace.h"

namespace thermos {

// Not thread-safe; the primary's lock guards it.
class WatchList {
 public:
  void Add(std::string_view key, const std::shared_ptr<ChangeFlag>& flag);

  // Sets the key's flags, and forgets them.
  void OnChange(std::string_view key) {
    if (!flags_.empty()) Raise(key);
  }

  // Sets every flag, when the partition changes hands.
  void RaiseAll();

 private:
  void Raise(std::string_view key);

  std::multimap<std::string, std::weak_ptr<ChangeFlag>, std::less<>> flags_;
  size_t sweep_at_size_ = 0;
};

}  // namespace thermos

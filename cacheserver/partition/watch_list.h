// Who wants to hear of changes: clients that watch keys, and observers of the whole partition.
#pragma once

#include <map>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "cacheserver/request/keyspace.h"
#include "cacheserver/store/store.h"

namespace thermos {

// Not thread-safe.
class WatchList {
 public:
  void Add(std::string_view key, const std::shared_ptr<ChangeFlag>& flag);
  void Add(const std::shared_ptr<ChangeObserver>& observer);

  // Sets the key's flags and forgets them, and shows the observers what `store` still holds.
  void BeforeChange(std::string_view key, KeyHash hash, Store& store) {
    if (!flags_.empty()) Raise(key);
    if (!observers_.empty()) TellObservers(key, hash, store);
  }

  // Sets every flag and tells the observers, when the partition changes hands.
  void RaiseAll();

 private:
  void Raise(std::string_view key);
  void TellObservers(std::string_view key, KeyHash hash, Store& store);

  std::multimap<std::string, std::weak_ptr<ChangeFlag>, std::less<>> flags_;
  size_t sweep_at_size_ = 0;
  std::vector<std::weak_ptr<ChangeObserver>> observers_;
};

}  // namespace thermos

// Who cares about changes: clients that watch keys, and observers of the whole partition.
#pragma once

#include <map>
#include <memory>
#include <vector>

#include "cacheserver/request/keyspace.h"
#include "cacheserver/store/store.h"

namespace thermos {

// Not thread-safe.
class WatchList {
 public:
  void Add(Key key, const std::shared_ptr<const WatchId>& watch);
  bool Has(Key key, WatchId watch) const;
  void Add(const std::shared_ptr<ChangeObserver>& observer);

  // Ends the key's watches, and shows the observers what `store` still holds.
  void BeforeChange(Key key, KeyHash hash, Store& store) {
    if (!watches_.empty()) EndWatches(key);
    if (!observers_.empty()) TellObservers(key, hash, store);
  }
  void EndWatches(Key key);

  // Ends every watch and tells the observers, when the partition changes hands.
  void EndAll();

 private:
  using Watchers = std::map<WatchId, std::weak_ptr<const WatchId>>;
  using WatchersByKey = std::map<OwnedKey, Watchers, KeyOrder>;

  void DropAbandoned();
  void TellObservers(Key key, KeyHash hash, Store& store);

  WatchersByKey watches_;
  WatchersByKey ended_;
  size_t adds_until_sweep_ = 0;
  std::vector<std::weak_ptr<ChangeObserver>> observers_;
};

}  // namespace thermos

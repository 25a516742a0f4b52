#include "cacheserver/partition/watch_list.h"

#include "cacheserver/store/value_reader.h"

namespace thermos {

void WatchList::Add(Key key, const std::shared_ptr<const WatchId>& watch) {
  if (adds_until_sweep_-- == 0) DropAbandoned();
  // A master's request may arrive again, late, on a connection that it has given up. That must not
  // revive a watch that has ended.
  if (const auto found = ended_.find(key);
      found != ended_.end() && found->second.contains(*watch)) {
    return;
  }
  watches_[OwnedKey(key)][*watch] = watch;
}

bool WatchList::Has(Key key, WatchId watch) const {
  const auto found = watches_.find(key);
  return found != watches_.end() && found->second.contains(watch) &&
         !found->second.at(watch).expired();
}

void WatchList::DropAbandoned() {
  adds_until_sweep_ = 0;
  for (WatchersByKey* const keys : {&watches_, &ended_}) {
    for (auto next = keys->begin(); next != keys->end();) {
      Watchers& watchers = next->second;
      std::erase_if(watchers, [](const auto& watcher) { return watcher.second.expired(); });
      adds_until_sweep_ += watchers.size();
      next = watchers.empty() ? keys->erase(next) : std::next(next);
    }
  }
}

void WatchList::Add(const std::shared_ptr<ChangeObserver>& observer) {
  std::erase_if(observers_, [](const auto& other) { return other.expired(); });
  observers_.push_back(observer);
}

void WatchList::TellObservers(Key key, KeyHash hash, Store& store) {
  const std::optional<Entry> entry = store.Find(key, hash);
  const std::optional<Object> old = entry ? std::optional(entry->object()) : std::nullopt;
  ValueReader reader(store);
  const auto read = [&] { return reader.Read(entry.value()); };
  std::erase_if(observers_, [&](const std::weak_ptr<ChangeObserver>& each) {
    const std::shared_ptr<ChangeObserver> observer = each.lock();
    if (observer) observer->BeforeChange(key, Index::PositionOf(hash), old, read);
    return observer == nullptr;
  });
}

void WatchList::EndWatches(Key key) {
  const auto found = watches_.find(key);
  if (found == watches_.end()) return;
  ended_[found->first].merge(found->second);
  watches_.erase(found);
}

void WatchList::EndAll() {
  watches_.clear();
  for (const std::weak_ptr<ChangeObserver>& each : observers_) {
    if (const std::shared_ptr<ChangeObserver> observer = each.lock()) observer->OnResign();
  }
  observers_.clear();
}

}  // namespace thermos

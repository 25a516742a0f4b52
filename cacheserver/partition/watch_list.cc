#include "cacheserver/partition/watch_list.h"

namespace thermos {
namespace {

void Set(const std::weak_ptr<ChangeFlag>& watcher) {
  if (const std::shared_ptr<ChangeFlag> flag = watcher.lock()) *flag = true;
}

}  // namespace

void WatchList::Add(std::string_view key, const std::shared_ptr<ChangeFlag>& flag) {
  if (flags_.size() >= sweep_at_size_) {
    std::erase_if(flags_, [](const auto& watch) { return watch.second.expired(); });
    sweep_at_size_ = 2 * flags_.size() + 1;
  }
  flags_.emplace(key, flag);
}

void WatchList::Add(const std::shared_ptr<ChangeObserver>& observer) {
  std::erase_if(observers_, [](const auto& other) { return other.expired(); });
  observers_.push_back(observer);
}

void WatchList::TellObservers(std::string_view key, KeyHash hash, Store& store) {
  const std::optional<Entry> entry = store.Find(key, hash);
  const std::optional<Object> old = entry ? std::optional(entry->object()) : std::nullopt;
  std::erase_if(observers_, [&](const std::weak_ptr<ChangeObserver>& each) {
    const std::shared_ptr<ChangeObserver> observer = each.lock();
    if (observer) observer->BeforeChange(key, Index::PositionOf(hash), old);
    return observer == nullptr;
  });
}

void WatchList::Raise(std::string_view key) {
  const auto [first, last] = flags_.equal_range(key);
  for (auto watch = first; watch != last; ++watch) Set(watch->second);
  flags_.erase(first, last);
}

void WatchList::RaiseAll() {
  for (const auto& [key, watcher] : flags_) Set(watcher);
  flags_.clear();
  for (const std::weak_ptr<ChangeObserver>& each : observers_) {
    if (const std::shared_ptr<ChangeObserver> observer = each.lock()) observer->OnResign();
  }
  observers_.clear();
}

}  // namespace thermos

#include "cacheserver/replication/watch_list.h"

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

void WatchList::Raise(std::string_view key) {
  const auto [first, last] = flags_.equal_range(key);
  for (auto watch = first; watch != last; ++watch) Set(watch->second);
  flags_.erase(first, last);
}

void WatchList::RaiseAll() {
  for (const auto& [key, watcher] : flags_) Set(watcher);
  flags_.clear();
}

}  // namespace thermos

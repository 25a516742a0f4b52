#include "cacheserver/node/hot_key_list.h"

#include <chrono>
#include <map>
#include <utility>

namespace thermos {
namespace {

// Short beside the meters' memory, so that rates do not swing as they age.
constexpr Duration kRefreshInterval = std::chrono::milliseconds(250);

}  // namespace

void HotKeyList::Refresh(Roles& roles) {
  const Instant now = roles.resources().clock.Now();
  const Duration elapsed = now - refreshed_at_.value_or(now - kRefreshInterval);
  if (elapsed < kRefreshInterval) return;
  refreshed_at_ = now;

  std::multimap<double, internal::KeyUse> by_rate;
  for (const PartitionId partition : roles.view().primaries) {
    Primary* const primary = roles.FindPrimary(partition);
    if (!primary) continue;
    primary->uses().Age(elapsed);
    for (const UseMeter::Rate& rate : primary->uses().Rates()) {
      const double total = rate.reads + rate.writes;
      if (by_rate.size() == kMaxHotKeys) {
        if (total <= by_rate.begin()->first) continue;
        by_rate.erase(by_rate.begin());
      }
      internal::KeyUse& use = by_rate.emplace(total, internal::KeyUse())->second;
      use.set_key(rate.key.data(), rate.key.size());
      use.set_database(Raw(rate.database));
      use.set_truncated(rate.truncated);
      use.set_reads(static_cast<float>(rate.reads));
      use.set_writes(static_cast<float>(rate.writes));
    }
  }
  const std::lock_guard lock(mutex_);
  list_.Clear();
  for (auto& [total, use] : by_rate) *list_.add_hot_keys() = std::move(use);
}

void HotKeyList::Report(internal::Usage& usage) const {
  const std::lock_guard lock(mutex_);
  usage.MergeFrom(list_);
}

}  // namespace thermos

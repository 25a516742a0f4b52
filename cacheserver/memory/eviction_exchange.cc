#include "cacheserver/memory/eviction_exchange.h"

#include <utility>

#include "thermos/internal/peer.pb.h"

namespace thermos {

std::optional<EvictionOrder> EvictionPlan::OrderFor(PartitionId partition) const {
  if (!cutoff) return std::nullopt;
  const auto size = partition_bytes.find(partition);
  return EvictionOrder{size == partition_bytes.end() ? EvictionOrder::kAnySize : size->second,
                       *cutoff};
}

void EvictionExchange::PostProfile(PartitionId partition,
                                   std::shared_ptr<const RankProfile> profile) {
  const std::lock_guard lock(mutex_);
  posted_.profiles[partition] = std::move(profile);
}

void EvictionExchange::PostPlan(EvictionPlan plan) {
  const std::lock_guard lock(mutex_);
  plan_changed_ |= plan != posted_.plan;
  posted_.plan = std::move(plan);
}

bool EvictionExchange::HasUrgentNews() const {
  const std::lock_guard lock(mutex_);
  return plan_changed_ || (heard_.plan.cutoff && !posted_.profiles.empty());
}

std::shared_ptr<const RankProfile> EvictionExchange::ProfileOf(PartitionId partition) const {
  const std::lock_guard lock(mutex_);
  const auto found = heard_.profiles.find(partition);
  return found == heard_.profiles.end() ? nullptr : found->second;
}

std::optional<EvictionOrder> EvictionExchange::OrderFor(PartitionId partition) const {
  const std::lock_guard lock(mutex_);
  return heard_.plan.OrderFor(partition);
}

void EvictionExchange::Compose(Instant now, internal::EvictionNews& news) {
  const std::lock_guard lock(mutex_);
  for (const auto& [partition, profile] : std::exchange(posted_.profiles, {})) {
    internal::EvictionNews::Profile& sent = *news.add_profiles();
    sent.set_partition(Raw(partition));
    for (const RankBand& band : profile->bands) {
      internal::EvictionNews::Band& sent_band = *sent.add_bands();
      sent_band.set_highest_us((band.highest - now).count());
      sent_band.set_bytes(band.bytes);
      sent_band.set_keys(band.keys);
    }
  }
  plan_changed_ = false;
  if (posted_.plan.cutoff) news.set_cutoff_us((*posted_.plan.cutoff - now).count());
  for (const auto& [partition, bytes] : posted_.plan.partition_bytes) {
    internal::EvictionNews::Size& size = *news.add_sizes();
    size.set_partition(Raw(partition));
    size.set_bytes(bytes);
  }
}

void EvictionExchange::Receive(Instant now, const internal::EvictionNews& news) {
  const std::lock_guard lock(mutex_);
  for (const internal::EvictionNews::Profile& heard : news.profiles()) {
    auto profile = std::make_shared<RankProfile>();
    profile->date = now;
    for (const internal::EvictionNews::Band& band : heard.bands()) {
      profile->bands.push_back({now + Duration(band.highest_us()), band.bytes(), band.keys()});
    }
    heard_.profiles[PartitionId{heard.partition()}] = std::move(profile);
  }
  heard_.plan = {};
  if (news.has_cutoff_us()) heard_.plan.cutoff = now + Duration(news.cutoff_us());
  for (const internal::EvictionNews::Size& size : news.sizes()) {
    heard_.plan.partition_bytes[PartitionId{size.partition()}] = size.bytes();
  }
}

}  // namespace thermos

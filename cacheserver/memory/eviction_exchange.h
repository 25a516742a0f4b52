// What this server and one peer tell each other about eviction.
#pragma once

#include <map>
#include <memory>
#include <mutex>
#include <optional>

#include "cacheserver/heat/rank.h"
#include "common/base/ids.h"

namespace thermos {
namespace internal {
class EvictionNews;
}

// All that a server asks of the partitions that it holds.
struct EvictionPlan {
  // Nothing while the server needs no room. A partition without a size is told the cutoff too.
  std::optional<EvictionOrder> OrderFor(PartitionId partition) const;

  bool operator==(const EvictionPlan&) const = default;

  std::optional<Rank> cutoff;
  std::map<PartitionId, size_t> partition_bytes;
};

// Primaries send their profiles to their backups, and backups their plans to their primaries. A
// plan is repeated in every message. A profile is sent once, since the next follows within a
// second. Thread-safe.
class EvictionExchange {
 public:
  // For the next message.
  void PostProfile(PartitionId partition, std::shared_ptr<const RankProfile> profile);
  void PostPlan(EvictionPlan plan);
  // Whether the peer would act on something that has been posted and not yet sent.
  bool HasUrgentNews() const;

  // What the peer last said. The profile is null if there has been none.
  std::shared_ptr<const RankProfile> ProfileOf(PartitionId partition) const;
  std::optional<EvictionOrder> OrderFor(PartitionId partition) const;

  void Compose(Instant now, internal::EvictionNews& news);
  void Receive(Instant now, const internal::EvictionNews& news);

 private:
  struct News {
    std::map<PartitionId, std::shared_ptr<const RankProfile>> profiles;
    EvictionPlan plan;
  };

  mutable std::mutex mutex_;
  News posted_;
  bool plan_changed_ = false;
  News heard_;
};

}  // namespace thermos

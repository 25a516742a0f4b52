#include "cacheserver/recovery/restores.h"

#include <algorithm>

namespace thermos {
namespace {

// Each has one chunk under way, so the disk reads for some while the others' are applied.
constexpr size_t kConcurrentRestores = 4;

}  // namespace

bool Restores::Advance(const View& view) {
  const ClusterMap& map = *view.map;
  std::erase_if(restorers_, [&map](const auto& each) {
    return map.primary(each.first).epoch != each.second.epoch();
  });
  for (const PartitionId partition : view.primaries) {
    if (!map.primary(partition).restoring()) continue;
    restorers_.try_emplace(partition, roles_, mailbox_, map, partition);
  }
  reading_.Set(
      std::ranges::count_if(restorers_, [](const auto& each) { return each.second.reading(); }));
  bool installed = false;
  for (auto& [partition, restorer] : restorers_) {
    const bool has_turn = restorer.reading() || reading_.TryAdd(kConcurrentRestores);
    installed |= restorer.Advance(map, /*may_start=*/has_turn,
                                  /*has_memory=*/!roles_.server().memory.Exhausted());
    reading_.Set(reading_.own() - (has_turn ? 1 : 0) + (restorer.reading() ? 1 : 0));
  }
  return installed;
}

void Restores::OnChunk(ServerId from, const internal::Bulk& bulk) {
  const auto found = restorers_.find(PartitionId{bulk.partition()});
  if (found != restorers_.end() && found->second.epoch() == Epoch{bulk.epoch()}) {
    found->second.OnChunk(from, bulk.copy_chunk());
  }
}

void Restores::Report(const ClusterMap& map, internal::Heartbeat& heartbeat) const {
  for (const auto& [partition, restorer] : restorers_) {
    if (map.primary(partition).restoring()) restorer.Report(*heartbeat.add_decodes());
  }
}

}  // namespace thermos

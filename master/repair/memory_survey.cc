#include "master/repair/memory_survey.h"

namespace thermos {

MemoryFigures SurveyMemory(const ClusterMap& map, const ServerLiveness& liveness,
                           const GroupHistory& history) {
  MemoryFigures memory{.partitions = std::vector<MemoryFigures::Size>(map.partition_count())};
  for (const auto& [id, record] : liveness.servers()) {
    if (!record.usage.short_of_memory() && !history.failed_receivers().contains(id)) {
      memory.room_bytes[id] = record.usage.room_bytes();
    }
    for (const internal::PartitionSize& size : record.usage.partitions()) {
      const PartitionId partition{size.partition()};
      if (Raw(partition) >= map.partition_count() || map.primary(partition).server != id) continue;
      memory.partitions[Raw(partition)] = {size.hot_bytes(), size.cold_bytes()};
    }
  }
  return memory;
}

}  // namespace thermos

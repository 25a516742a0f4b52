#include "master/repair/memory_survey.h"

namespace thermos {

Memory SurveyMemory(const ClusterMap& map, const ServerLiveness& liveness,
                    const GroupHistory& history) {
  Memory memory{.partitions = std::vector<Memory::Size>(map.partition_count())};
  for (const auto& [id, presence] : liveness.servers()) {
    if (!presence.usage.short_of_memory() && !history.shunned().contains(id)) {
      memory.room_bytes[id] = presence.usage.room_bytes();
    }
    for (const internal::PartitionSize& size : presence.usage.partitions()) {
      const PartitionId partition{size.partition()};
      if (Raw(partition) >= map.partition_count() || map.primary(partition).server != id) continue;
      memory.partitions[Raw(partition)] = {size.hot_bytes(), size.cold_bytes()};
    }
  }
  return memory;
}

}  // namespace thermos

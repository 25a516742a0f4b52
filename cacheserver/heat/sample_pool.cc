#include "cacheserver/heat/sample_pool.h"

#include <algorithm>

namespace thermos {

void SamplePool::Add(const Entry& entry, size_t packed_bytes) {
  const Heat heat = Heat::Of(entry.heat());
  const int rank = heat.count + (heat.level == Heat::kHot ? kSecondChanceUses : 0);
  samples_.push_back({entry, static_cast<uint32_t>(packed_bytes), rank});
  bytes_by_rank_[rank] += packed_bytes;
  bytes_ += packed_bytes;
  if (rank <= idle_count_) idle_bytes_ += packed_bytes;
}

SamplePool::Leavers SamplePool::TakeLeastUsed(size_t bytes) {
  // All keys below the cut leave, and as many at the cut as are still wanted.
  int cut = 0;
  size_t wanted_at_cut = std::min(bytes, bytes_);
  for (; bytes_by_rank_[cut] < wanted_at_cut; ++cut) wanted_at_cut -= bytes_by_rank_[cut];

  Leavers leavers;
  size_t total_count = 0;
  for (const Sample& sample : samples_) {
    Heat heat = Heat::Of(sample.entry.heat());
    if (sample.rank < cut || (sample.rank == cut && wanted_at_cut > 0)) {
      if (sample.rank == cut) wanted_at_cut -= std::min<size_t>(wanted_at_cut, sample.packed_bytes);
      leavers.entries.push_back(sample.entry);
      total_count += heat.count;
      heat.level = Heat::kCold;
    } else if (heat.level == Heat::kHot && heat.count <= cut) {
      heat.level = Heat::kWarm;
    }
    sample.entry.heat() = heat.byte();
  }
  if (const size_t count = leavers.entries.size(); count > 0) {
    leavers.mean_count = static_cast<int>((total_count + count / 2) / count);
  }
  return leavers;
}

}  // namespace thermos

#include "cacheserver/memory/reserve.h"

#include <algorithm>

#include "common/base/saturating.h"

namespace thermos {
namespace {

// A backup knows nothing of the index that its partitions' cold keys need.
constexpr double kIndexMargin = 1.25;

}  // namespace

void Reserve::CountIndex(size_t bytes) {
  largest_index_bytes_ = std::max(largest_index_bytes_, bytes);
}

void Reserve::CountParity(size_t bytes) {
  largest_parity_bytes_ = std::max(largest_parity_bytes_, bytes);
}

void Reserve::Add(const Reserve& other) {
  primaries_.Add(other.primaries_);
  backups_.Add(other.backups_);
  CountIndex(other.largest_index_bytes_);
  CountParity(other.largest_parity_bytes_);
}

// The data is no larger than its parity, and its index is up to half as large.
size_t Reserve::DecodeBytes(size_t running_decodes) const {
  return std::max<size_t>(running_decodes, 1) * (largest_parity_bytes_ * 3 / 2);
}

size_t Reserve::RecoveryBytes(size_t running_decodes) const {
  const size_t promotions = backups_.GrowthAs(primaries_, kIndexMargin);
  return DecodeBytes(running_decodes) + promotions + 2 * largest_index_bytes_;
}

size_t Reserve::Bytes(const Terms& terms) const {
  // A backup's parity goes by the largest of k partitions.
  const size_t growth = primaries_.GrowthAs(backups_, terms.data_shards);
  // Moves borrow this part. Without it, a join and a drain can evict a fifth of a small cache.
  const size_t for_moves = std::min(growth, kHeapLeftByMovesBytes);
  const size_t replacement =
      std::max(SaturatingSub(growth, terms.replacement_slack_bytes), for_moves);
  return RecoveryBytes(terms.running_decodes) + replacement;
}

void Reserve::RoleTotals::Add(const Holding& holding) {
  ++count;
  bytes += holding.memory_bytes();
  partition_bytes += holding.largest_partition_bytes();
}

void Reserve::RoleTotals::Add(const RoleTotals& others) {
  count += others.count;
  bytes += others.bytes;
  partition_bytes += others.partition_bytes;
}

size_t Reserve::RoleTotals::GrowthAs(const RoleTotals& other, double unevenness) const {
  if (other.count == 0) return 0;
  const double by_count = static_cast<double>(count) / other.count;
  const double by_size = unevenness * (partition_bytes + 1) / (other.partition_bytes + 1);
  return SaturatingSub(static_cast<size_t>(other.bytes * std::min(by_count, by_size)), bytes);
}

}  // namespace thermos

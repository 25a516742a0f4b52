#include "cacheserver/memory/reserve_loan.h"

#include <algorithm>
#include <chrono>
#include <functional>
#include <numeric>
#include <vector>

#include "common/base/saturating.h"

namespace thermos {
namespace {

// The master plans its next moves within this time, and the buffers of the last are freed.
constexpr Duration kLongestPauseInMoves = std::chrono::seconds(3);

// One byte in so many that are freed repays the loan, even if writers would take them all.
constexpr size_t kFreedPerRepaidByte = 8;

size_t BytesOfLargest(size_t count, std::span<const Holding> holdings) {
  std::vector<size_t> sizes(holdings.size());
  std::ranges::transform(holdings, sizes.begin(), &Holding::memory_bytes);
  std::ranges::sort(sizes, std::greater());
  sizes.resize(count);
  return std::accumulate(sizes.begin(), sizes.end(), size_t{0});
}

}  // namespace

void ReserveLoan::Advance(const Situation& situation) {
  const size_t roles = situation.holdings.size();
  if (situation.moving) {
    moved_at_ = situation.now;
    // A fill may begin while this server still has the backup roles of its last decodes.
    roles_before_ = std::min(roles_before_, roles);
  } else if (!moved_at_ || situation.now - *moved_at_ > kLongestPauseInMoves) {
    moved_at_.reset();
    roles_before_ = roles;
    overhead_bytes_before_ = situation.lasting_overhead_bytes;
  }
  const size_t lendable = situation.lendable_bytes;
  // One role more, since those that it has been given may be larger than those that it has lost.
  const size_t brought =
      !moved_at_ ? 0
                 : BytesOfLargest(SaturatingSub(roles + 1, roles_before_), situation.holdings) +
                       SaturatingSub(situation.overhead_bytes, overhead_bytes_before_);
  excused_bytes_ = situation.recovering ? lendable : std::min(brought, lendable);
  const size_t unpaid = SaturatingSub(lent_bytes_, situation.freed_bytes / kFreedPerRepaidByte);
  // A loan that shrank with the excess would keep the server at the mark, and evicting.
  const size_t useful = std::max(situation.excess_bytes, situation.tolerated_bytes);
  lent_bytes_ = std::max(excused_bytes_, std::min({unpaid, useful, lendable}));
  excused_bytes_ = std::max(excused_bytes_, std::min(lent_bytes_, situation.tolerated_bytes));
}

}  // namespace thermos

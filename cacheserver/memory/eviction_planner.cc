#include "cacheserver/memory/eviction_planner.h"

#include <algorithm>
#include <chrono>
#include <vector>

#include "common/base/saturating.h"

namespace thermos {
namespace {

constexpr Rank kAboveAllRanks{std::chrono::years(10'000)};

// How many bytes go from each member of a holding.
using Cuts = absl::InlinedVector<size_t, 4>;

double ShareOf(size_t part, size_t whole) {
  return whole == 0 ? 0 : std::min(static_cast<double>(part) / static_cast<double>(whole), 1.0);
}

double FreedBy(const Cuts& cuts, const Holding& holding) {
  double freed = 0;
  size_t largest_left = 0;
  for (size_t i = 0; i < cuts.size(); ++i) {
    const Holding::Member& member = holding.members[i];
    freed += member.memory_bytes * ShareOf(cuts[i], member.partition_bytes);
    largest_left = std::max(largest_left, SaturatingSub(member.partition_bytes, cuts[i]));
  }
  const size_t largest = holding.largest_partition_bytes();
  return freed + holding.parity_bytes * ShareOf(largest - largest_left, largest);
}

struct Candidate {
  RankBand band;
  size_t holding = 0;
  size_t member = 0;
  size_t partition_bytes = 0;
};

// The lowest first.
std::vector<Candidate> LowestQuarter(std::span<const Holding> holdings) {
  std::vector<Candidate> candidates;
  size_t all_bytes = 0;
  size_t all_keys = 0;
  for (size_t holding = 0; holding < holdings.size(); ++holding) {
    for (size_t member = 0; member < holdings[holding].members.size(); ++member) {
      const Holding::Member& held = holdings[holding].members[member];
      if (held.profile == nullptr) continue;
      for (const RankBand& band : held.profile->bands) {
        candidates.push_back({band, holding, member, held.partition_bytes});
        all_bytes += band.bytes;
        all_keys += band.keys;
      }
    }
  }
  std::ranges::stable_sort(candidates, {}, [](const Candidate& it) { return it.band.highest; });
  size_t count = 0;
  for (size_t bytes = 0, keys = 0;
       count < candidates.size() && bytes * kKeysPerVictim < all_bytes &&
       keys * kKeysPerVictim < all_keys;
       ++count) {
    bytes += candidates[count].band.bytes;
    keys += candidates[count].band.keys;
  }
  candidates.resize(count);
  return candidates;
}

// Parity is as large as a group's largest member, so partitions of one size hold the most keys. The
// smaller half therefore gives last. It is not spared for long, since the median falls to it.
void PutSmallPartitionsLast(std::vector<Candidate>& candidates) {
  if (candidates.empty()) return;
  std::vector<size_t> sizes(candidates.size());
  std::ranges::transform(candidates, sizes.begin(), &Candidate::partition_bytes);
  const auto median = sizes.begin() + (std::ssize(sizes) - 1) / 2;
  std::ranges::nth_element(sizes, median);
  std::ranges::stable_partition(candidates,
                                [&](const Candidate& it) { return it.partition_bytes >= *median; });
}

}  // namespace

size_t Holding::largest_partition_bytes() const {
  size_t largest = 0;
  for (const Member& member : members) largest = std::max(largest, member.partition_bytes);
  return largest;
}

size_t Holding::memory_bytes() const {
  size_t bytes = parity_bytes;
  for (const Member& member : members) bytes += member.memory_bytes;
  return bytes;
}

size_t EvictableBytes(std::span<const Holding> holdings) {
  double freed = 0;
  for (const Holding& holding : holdings) {
    Cuts cuts(holding.members.size());
    for (size_t i = 0; i < cuts.size(); ++i) {
      if (holding.members[i].profile == nullptr) continue;
      for (const RankBand& band : holding.members[i].profile->bands) cuts[i] += band.bytes;
    }
    freed += FreedBy(cuts, holding);
  }
  return static_cast<size_t>(freed);
}

EvictionPlan PlanEviction(size_t excess_bytes, std::span<const Holding> holdings) {
  if (excess_bytes == 0) return {};
  std::vector<Candidate> candidates = LowestQuarter(holdings);
  EvictionPlan plan{.cutoff = candidates.empty() ? kAboveAllRanks : candidates.back().band.highest};
  PutSmallPartitionsLast(candidates);
  std::vector<Cuts> cuts;
  cuts.reserve(holdings.size());
  for (const Holding& holding : holdings) cuts.emplace_back(holding.members.size());

  auto left = static_cast<double>(excess_bytes);
  for (const Candidate& candidate : candidates) {
    const Holding& holding = holdings[candidate.holding];
    size_t& cut = cuts[candidate.holding][candidate.member];
    const double freed_before = FreedBy(cuts[candidate.holding], holding);
    cut += candidate.band.bytes;
    const double gain = FreedBy(cuts[candidate.holding], holding) - freed_before;
    if (gain > left) cut -= static_cast<size_t>(candidate.band.bytes * (gain - left) / gain);

    // In a swap, two of the server's roles have the same partition.
    const Holding::Member& member = holding.members[candidate.member];
    size_t& size = plan.partition_bytes.try_emplace(member.partition, SIZE_MAX).first->second;
    size = std::min(size, SaturatingSub(member.partition_bytes, cut));
    left -= gain;
    if (left <= 0) break;
  }
  return plan;
}

}  // namespace thermos

#include "cacheserver/heat/evictor.h"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>
#include <optional>
#include <span>
#include <utility>

#include "cacheserver/heat/heat.h"
#include "cacheserver/store/spread.h"

namespace thermos {
namespace {

// Some 500 lookups a round, for a few hundred small victims.
constexpr size_t kSampledExtents = 16;
constexpr size_t kSampledKeysPerExtent = 32;
// Passing over an extent that cannot hold a victim costs about as much as one lookup.
constexpr size_t kMaxDraws = 1024;

// The lowest one in so many of the sampled keys may go. Fewer would follow the policy more closely,
// but leave the cleaner more to copy: up to this many bytes, less one, for each that is freed.
constexpr size_t kKeysPerVictim = 4;

using Rank = int64_t;

// The lowest goes first. Nothing for a key that stays.
std::optional<Rank> RankOf(const Entry& entry, Eviction policy) {
  if (SparesKeysWithoutExpiry(policy)) {
    const UnixMillis expires_at = entry.object().expires_at;
    if (expires_at == kNeverExpires) return std::nullopt;
    if (policy == Eviction::kVolatileTtl) return expires_at;
  }
  return policy == Eviction::kAllKeysRandom ? 0 : Heat::Of(entry.heat()).count;
}

// Steps of this length reach each of `count` places once, and any few of them lie evenly over all.
// Neighbours are of one age, and would make a poor sample.
size_t EvenStride(size_t count) {
  auto stride = static_cast<size_t>(static_cast<double>(count) / std::numbers::phi);
  while (std::gcd(stride, count) != 1) ++stride;
  return stride;
}

bool MayHoldVictims(const Extent& extent, Eviction policy) {
  if (extent.pinned || extent.live_bytes == 0) return false;
  return !SparesKeysWithoutExpiry(policy) || extent.earliest_expiry != Extent::kEndOfTime;
}

}  // namespace

// The first keys of one extent.
struct Evictor::Sample {
  struct Key {
    Rank rank;
    size_t packed_bytes;
  };

  // The share of its keys that would go, each weighed by how low it is among `victims`, the sorted
  // ranks that may go. So a few of the very lowest are not passed over for ever. 0 if none would
  // go.
  double Score(std::span<const Rank> victims, Eviction policy, UnixMillis now) const {
    double weighed_bytes = 0;
    for (const Key& key : keys) {
      const auto no_lower = victims.end() - std::ranges::lower_bound(victims, key.rank);
      weighed_bytes += static_cast<double>(key.packed_bytes) * static_cast<double>(no_lower);
    }
    // By their counts new keys look unused, so age must protect them. Elsewhere it breaks ties.
    const double age_exponent = policy == Eviction::kAllKeysLfu ? 0.5 : 0.05;
    const double age = std::max<UnixMillis>(now - extent->created_at, 1);
    return weighed_bytes / seen_bytes * std::pow(age, age_exponent);
  }

  const Extent* extent = nullptr;
  std::vector<Key> keys;  // Those that the policy allows to go.
  size_t seen_bytes = 0;  // With those that it does not.
};

std::vector<Evictor::Sample> Evictor::TakeSamples(Eviction policy) {
  // All of one random extent is as random for each key as any other choice, and leaves no copying.
  const size_t wanted = policy == Eviction::kAllKeysRandom ? 1 : kSampledExtents;
  const size_t extents = store_.extent_count();
  if (extents == 0) return {};
  const size_t first = NextRandom(random_state_);
  const size_t stride = EvenStride(extents);
  std::vector<Sample> samples;
  for (size_t i = 0, visited = 0; i < std::min(extents, kMaxDraws) && visited < wanted; ++i) {
    const Extent& extent = store_.ExtentAt((first + i * stride) % extents);
    if (!MayHoldVictims(extent, policy)) continue;
    ++visited;
    Sample sample{.extent = &extent};
    store_.VisitEntries(extent, [&](const Entry& entry, size_t packed_bytes) {
      sample.seen_bytes += packed_bytes;
      if (const auto rank = RankOf(entry, policy)) sample.keys.push_back({*rank, packed_bytes});
      return sample.keys.size() < kSampledKeysPerExtent;
    });
    if (sample.keys.empty()) {
      store_.ForgetExpiries(extent);
    } else {
      samples.push_back(std::move(sample));
    }
  }
  return samples;
}

std::vector<std::string> Evictor::ChooseVictims(Eviction policy, UnixMillis now) {
  if (policy == Eviction::kNone) return {};
  const std::vector<Sample> samples = TakeSamples(policy);
  if (samples.empty()) return {};

  std::vector<Rank> ranks;
  for (const Sample& sample : samples) {
    for (const Sample::Key& key : sample.keys) ranks.push_back(key.rank);
  }
  std::ranges::sort(ranks);
  ranks.resize((ranks.size() + kKeysPerVictim - 1) / kKeysPerVictim);
  const Rank highest = ranks.back();

  const auto best = std::ranges::max_element(
      samples, {}, [&](const Sample& sample) { return sample.Score(ranks, policy, now); });
  std::vector<std::string> victims;
  store_.VisitEntries(*best->extent, [&](const Entry& entry, size_t /*packed_bytes*/) {
    const std::optional<Rank> rank = RankOf(entry, policy);
    if (rank && *rank <= highest) victims.emplace_back(entry.object().key);
    return true;
  });
  return victims;
}

}  // namespace thermos

#include "cacheserver/heat/evictor.h"

#include <algorithm>
#include <chrono>
#include <cmath>
#include <numbers>
#include <numeric>
#include <random>
#include <span>
#include <utility>

#include "cacheserver/heat/heat.h"
#include "cacheserver/store/head.h"
#include "cacheserver/store/spread.h"
#include "common/base/saturating.h"

namespace thermos {
namespace {

// One sample makes some 500 lookups, and yields a few hundred small victims.
constexpr size_t kSampledExtents = 16;
constexpr size_t kSampledKeysPerExtent = 32;
// Passing over an extent that cannot hold a victim costs about as much as one lookup.
constexpr size_t kMaxDraws = 1024;

// A band has at most 1/kBands of the keys and of their bytes, unless it is a single key.
constexpr size_t kBands = 2 * kKeysPerVictim;

// How long a profile serves: while no server evicts, while one does, and when it is outdated.
constexpr Duration kIdleProfileLifetime = std::chrono::seconds(1);
constexpr Duration kProfileLifetime = std::chrono::milliseconds(100);
constexpr Duration kOutdatedProfileLifetime = std::chrono::milliseconds(2);

// Later expiries rank alike, so that no rank overflows.
constexpr std::chrono::milliseconds kFarthestExpiry = std::chrono::years(1000);

// Returns a stride that visits each of `count` indexes once, and spreads any few consecutive visits
// evenly. Neighbouring extents have the same age, so they would make a poor sample.
size_t EvenStride(size_t count) {
  auto stride = static_cast<size_t>(static_cast<double>(count) / std::numbers::phi);
  while (std::gcd(stride, count) != 1) ++stride;
  return stride;
}

bool MayHoldVictims(const Extent& extent, Eviction policy) {
  if (!extent.has_keys || extent.live_bytes == 0) return false;
  return !SparesKeysWithoutExpiry(policy) || extent.earliest_expiry != Extent::kEndOfTime;
}

size_t FreedBytes(const Object& object) { return PackedSize(object) + PageBytesOf(object); }

// From 0 up to 1.
double RandomFraction(uint64_t& state) { return std::ldexp(NextRandom(state), -32); }

Duration Scaled(Duration duration, double factor) {
  return std::chrono::duration_cast<Duration>(duration * factor);
}

void MergeBand(RankBand& band, const RankBand& higher) {
  band = {higher.highest, band.bytes + higher.bytes, band.keys + higher.keys};
}

}  // namespace

// The first keys of one extent.
struct Evictor::Sample {
  struct Key {
    Rank rank;
    size_t packed_bytes;
    size_t freed_bytes;
  };

  // Scores the extent as a source of victims. `victims` has the sorted ranks that may be evicted.
  // Each key adds its share of the sampled bytes, times the number of victims that rank no lower.
  // So an extent with a few of the very lowest keys is not passed over for ever. The score is 0 if
  // the extent has no victim.
  double Score(std::span<const Rank> victims) const {
    double weighed_bytes = 0;
    for (const Key& key : keys) {
      const auto no_lower = victims.end() - std::ranges::lower_bound(victims, key.rank);
      weighed_bytes += static_cast<double>(key.packed_bytes) * static_cast<double>(no_lower);
    }
    return weighed_bytes / seen_bytes;
  }

  // How many of the store's keys each sampled key stands for.
  double Weight() const { return extents * extent->live_bytes / seen_bytes; }

  // How many rounds it would take to evict the keys that this sample stands for. A round evicts
  // about one extent's worth.
  double Rounds() const {
    if (extent->kind != Extent::Kind::kHeads) return extents;
    double rounds = 0;
    for (const Key& key : keys)
      rounds += std::min(1.0 * key.freed_bytes / extent->blocks.size(), 1.0);
    return rounds * Weight();
  }

  const Extent* extent = nullptr;
  std::vector<Key> keys;  // Those that the policy allows to go.
  size_t seen_bytes = 0;  // Of all keys that were seen, also those that must stay.
  double extents = 0;     // How many of the store's extents this one stands for.
};

Evictor::Evictor(Store& store, const HeatFilter& heat, const Clock& clock, uint64_t random_seed)
    : store_(store),
      heat_(heat),
      clock_(clock),
      created_at_(clock.Now()),
      random_state_(random_seed),
      turn_ended_at_(created_at_) {}

std::optional<Rank> Evictor::RankOf(const Entry& entry, const Extent& extent) const {
  if (entry.object().is_page()) return std::nullopt;
  if (SparesKeysWithoutExpiry(policy_)) {
    const UnixMillis expires_at = entry.object().expires_at;
    if (expires_at == kNeverExpires) return std::nullopt;
    if (policy_ == Eviction::kVolatileTtl) {
      const std::chrono::milliseconds left(std::max<UnixMillis>(expires_at, 0) - wall_ranked_at_);
      return ranked_at_ + std::min(left, kFarthestExpiry);
    }
  }
  // The partition that has waited longest is next.
  if (PicksAtRandom(policy_)) return turn_ended_at_;
  const int count = Heat::Of(entry.heat()).count;
  return RanksByRecency(policy_) ? RankByRecency(count, extent) : RankByFrequency(count, extent);
}

// The rank is the time of the last use. The keys of a generation would all rank alike, so each cold
// extent gets its own time within the generation's period, and a long generation is evicted bit by
// bit. Hot keys rank at the end of the period.
Rank Evictor::RankByRecency(int count, const Extent& extent) const {
  auto [begin, end] = heat_.generations().PeriodOf(count);
  if (count == Generations::kOpen) end = std::max(begin, ranked_at_);
  if (!extent.cold) return end;
  const double place = std::fmod(static_cast<uint32_t>(extent.id) * std::numbers::phi, 1.0);
  return begin + Scaled(end - begin, place);
}

// The rank is the present minus the mean time between uses. A new key has had less time to be used,
// but is only partly excused for that. Otherwise a stream of new keys that nobody reads would
// displace the keys in use.
Rank Evictor::RankByFrequency(int count, const Extent& extent) const {
  constexpr Duration kShortest = std::chrono::milliseconds(1);
  const Duration window = std::max(ranked_at_ - heat_.counted_since(), kShortest);
  const Duration stored = std::chrono::milliseconds(wall_ranked_at_ - extent.written_at);
  const Duration age = std::max(std::min(stored, ranked_at_ - created_at_), kShortest);
  const Duration observed =
      age >= window ? window : Scaled(window, std::sqrt(1.0 * age.count() / window.count()));
  return ranked_at_ - (count == 0 ? std::max(age, observed) : observed / count);
}

std::vector<Evictor::Sample> Evictor::TakeSamples() {
  std::vector<Sample> samples;
  if (policy_ == Eviction::kNone) return samples;
  const auto any = [this](size_t which) -> const Extent& { return store_.ExtentAt(which); };
  const auto of_heads = [this](size_t which) -> const Extent& {
    return *store_.head_extents()[which];
  };
  SampleFrom(store_.extent_count(), any, Extent::Kind::kOrdinary, samples);
  SampleFrom(store_.head_extents().size(), of_heads, Extent::Kind::kHeads, samples);
  return samples;
}

void Evictor::SampleFrom(size_t extents, absl::FunctionRef<const Extent&(size_t)> extent_at,
                         Extent::Kind kind, std::vector<Sample>& samples) {
  if (extents == 0) return;
  const size_t first = NextRandom(random_state_);
  const size_t stride = EvenStride(extents);
  const size_t earlier_samples = samples.size();
  size_t draws = 0;
  for (size_t visited = 0; draws < std::min(extents, kMaxDraws) && visited < kSampledExtents;
       ++draws) {
    const Extent& extent = extent_at((first + draws * stride) % extents);
    if (extent.kind != kind || !MayHoldVictims(extent, policy_)) continue;
    ++visited;
    Sample sample{.extent = &extent};
    store_.VisitEntries(extent, [&](const Entry& entry, size_t packed_bytes) {
      sample.seen_bytes += extent.cold ? packed_bytes : HotSize(entry.object());
      if (const auto rank = RankOf(entry, extent)) {
        sample.keys.push_back({*rank, packed_bytes, FreedBytes(entry.object())});
      }
      return sample.keys.size() < kSampledKeysPerExtent;
    });
    if (!sample.keys.empty()) {
      samples.push_back(std::move(sample));
    } else if (extent.earliest_expiry >= wall_ranked_at_) {  // An erased page has yet to expire.
      store_.ForgetExpiries(extent);
    }
  }
  for (Sample& sample : std::span(samples).subspan(earlier_samples)) {
    sample.extents = static_cast<double>(extents) / draws;
  }
}

bool Evictor::ProfileIsDue(Eviction policy, bool evicting) const {
  if (policy != policy_) return true;
  if (policy == Eviction::kNone) return false;
  const Duration lifetime = !evicting              ? kIdleProfileLifetime
                            : band_bytes_left_ > 0 ? kProfileLifetime
                                                   : kOutdatedProfileLifetime;
  return clock_.Now() - ranked_at_ >= lifetime;
}

RankProfile Evictor::TakeProfile(Eviction policy) {
  policy_ = policy;
  ranked_at_ = clock_.Now();
  wall_ranked_at_ = clock_.WallNow();

  std::vector<RankBand> keys;
  RankBand all;
  for (const Sample& sample : TakeSamples()) {
    const double weight = sample.Weight();
    for (const Sample::Key& key : sample.keys) {
      keys.push_back({key.rank, static_cast<size_t>(weight * key.freed_bytes),
                      static_cast<size_t>(std::lround(weight))});
      MergeBand(all, keys.back());
    }
  }
  band_bytes_left_ = all.bytes / kBands + 1;

  std::ranges::sort(keys, {}, &RankBand::highest);
  std::vector<RankBand> bands;
  for (const RankBand& key : keys) {
    if (bands.empty() || (bands.back().bytes + key.bytes) * kBands > all.bytes ||
        (bands.back().keys + key.keys) * kBands > all.keys) {
      bands.emplace_back();
    }
    MergeBand(bands.back(), key);
  }
  return {ranked_at_, std::move(bands)};
}

std::vector<OwnedKey> Evictor::ChooseVictims(Eviction policy, Rank cutoff) {
  if (policy != policy_) return {};
  if (PicksAtRandom(policy_)) return ChooseAtRandom();
  const std::vector<Sample> samples = TakeSamples();
  std::vector<Rank> ranks;
  for (const Sample& sample : samples) {
    for (const Sample::Key& key : sample.keys) ranks.push_back(key.rank);
  }
  std::ranges::sort(ranks);
  ranks.resize((ranks.size() + kKeysPerVictim - 1) / kKeysPerVictim);
  ranks.erase(std::ranges::upper_bound(ranks, cutoff), ranks.end());
  if (ranks.empty()) {
    band_bytes_left_ = 0;
    return {};
  }
  const auto best = std::ranges::max_element(
      samples, {}, [&](const Sample& sample) { return sample.Score(ranks); });
  return KeysUpTo(ranks.back(), *best->extent);
}

// Evicts all of one random extent. That gives each key the same chance, and leaves the cleaner
// nothing to copy. If an extent is more than the partition still owes in this turn, it is evicted
// with a probability in proportion.
std::vector<OwnedKey> Evictor::ChooseAtRandom() {
  const std::vector<Sample> samples = TakeSamples();
  double extents = 0;
  for (const Sample& sample : samples) extents += sample.Rounds();
  const double extents_due = (1.0 / kBands - share_given_) * extents;
  if (extents_due > 1) {
    share_given_ += 1 / extents;
  } else {
    turn_ended_at_ = clock_.Now();
    share_given_ = 0;
    band_bytes_left_ = 0;
    if (RandomFraction(random_state_) >= extents_due) return {};
  }
  auto chosen = samples.begin();
  for (double left = RandomFraction(random_state_) * extents; chosen + 1 != samples.end();
       ++chosen) {
    if (left -= chosen->Rounds(); left < 0) break;
  }
  return KeysUpTo(Rank::max(), *chosen->extent);
}

// Stops at an extent's worth of freed bytes, because the heads of one extent, with their pages,
// could be most of the partition.
std::vector<OwnedKey> Evictor::KeysUpTo(Rank highest, const Extent& extent) {
  std::vector<std::pair<Rank, Object>> candidates;
  store_.VisitEntries(extent, [&](const Entry& entry, size_t /*packed_bytes*/) {
    const std::optional<Rank> rank = RankOf(entry, extent);
    if (rank && *rank <= highest) candidates.emplace_back(*rank, entry.object());
    return true;
  });
  if (extent.kind == Extent::Kind::kHeads) {
    std::ranges::shuffle(candidates, std::minstd_rand(NextRandom(random_state_)));
    std::ranges::stable_sort(candidates, {}, &std::pair<Rank, Object>::first);
  }
  std::vector<OwnedKey> victims;
  size_t bytes = 0;
  for (const auto& [rank, object] : candidates) {
    victims.emplace_back(object.id());
    if (bytes += FreedBytes(object); bytes >= extent.blocks.size()) break;
  }
  band_bytes_left_ = SaturatingSub(band_bytes_left_, bytes);
  return victims;
}

}  // namespace thermos

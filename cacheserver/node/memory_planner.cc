#include "cacheserver/node/memory_planner.h"

#include <algorithm>
#include <chrono>
#include <functional>
#include <numeric>
#include <utility>
#include <vector>

#include "cacheserver/recovery/recoveries.h"
#include "common/base/beyond.h"

namespace thermos {
namespace {

using std::chrono::milliseconds;

// A write that waits repeats its want at least every tick.
constexpr Duration kWantLifetime = milliseconds(200);

// If the largest partitions have freed nothing for so long, they may have nothing that the policy
// lets go, and all are asked.
constexpr Duration kPleaInterval = milliseconds(100);

// After a stall of this length, writes fail at once. Without eviction, only buffers that drain and
// the cleaner are worth waiting for; with it, a busy primary too.
constexpr Duration kLongestStall = milliseconds(250);
constexpr Duration kLongestStallWithEviction = milliseconds(1500);

// Refused writes leave a little room unused. A server with no more than that counts as full.
constexpr size_t kPartsPerCrumb = 256;

// Between two messages that carry nothing but news of memory.
constexpr Duration kNewsInterval = milliseconds(5);

// The roles of one kind that have all their data.
struct Tally {
  void Add(const Holding& holding) {
    ++count;
    bytes += holding.memory_bytes;
    partition_bytes += holding.partition_bytes;
  }

  // What these would add if they were of the `other` kind. Its mean says so, unless a few large
  // partitions make that mean. What it takes for a byte then does, if the partitions that these
  // would go by are at most `unevenness` times their own.
  size_t GrowthAs(const Tally& other, double unevenness) const {
    if (other.count == 0) return 0;
    const double by_count = static_cast<double>(count) / other.count;
    const double by_size = unevenness * (partition_bytes + 1) / (other.partition_bytes + 1);
    return Beyond(static_cast<size_t>(other.bytes * std::min(by_count, by_size)), bytes);
  }

  size_t count = 0;
  size_t bytes = 0;
  size_t partition_bytes = 0;
};

// Without what the cleaner is about to free of the hot extents. Their dead bytes differ from server
// to server, and so are no part of a partition's size.
size_t MemoryOf(const Store& store) {
  return store.hot_bytes() - store.hot_overdue_bytes() + store.cold_bytes() + store.index_bytes();
}

}  // namespace

size_t PartitionBytesToFree(size_t excess_bytes, std::span<Holding> holdings) {
  if (excess_bytes == 0) return MemoryOffer::kUnlimited;
  std::ranges::stable_sort(holdings, std::greater(), &Holding::partition_bytes);
  // Of the holdings that are cut: their memory, and what each byte of the size keeps of it.
  double memory = 0;
  double memory_per_byte = 0;
  double size = 0;
  for (const Holding& holding : holdings) {
    if (holding.partition_bytes <= size) break;
    memory += holding.memory_bytes;
    memory_per_byte += static_cast<double>(holding.memory_bytes) / holding.partition_bytes;
    size = memory > excess_bytes ? (memory - excess_bytes) / memory_per_byte : 0;
  }
  return static_cast<size_t>(size);
}

struct MemoryPlanner::Inventory {
  size_t ReserveBytes(uint32_t data_shards) {
    // A partition has both its parity and its data while it is decoded, and up to half as much
    // again for its index.
    std::ranges::sort(parities, std::greater());
    parities.resize(Recoveries::kConcurrentDecodes);
    const size_t decodes = std::accumulate(parities.begin(), parities.end(), size_t{0}) * 3 / 2;
    // After failures a server's backups may all be primaries, and its replacement has only backups.
    // A backup goes by the largest of k partitions, and knows nothing of their cold keys' index.
    constexpr double kIndexMargin = 1.25;
    const size_t changes =
        backups.GrowthAs(primaries, kIndexMargin) + primaries.GrowthAs(backups, data_shards);
    // An index doubles at once.
    return decodes + changes + 2 * largest_index_bytes;
  }

  void Note(const Store& store) {
    overdue_bytes += store.hot_overdue_bytes();
    largest_index_bytes = std::max(largest_index_bytes, store.index_bytes());
  }

  std::vector<Holding> holdings;
  std::vector<size_t> parities;
  Tally primaries;
  Tally backups;
  size_t largest_index_bytes = 0;
  size_t overdue_bytes = 0;
};

void MemoryPlanner::Advance(const View& view) {
  const Instant now = roles_.resources().clock.Now();
  const bool evicts = view.map->settings.eviction != Eviction::kNone;
  Inventory inventory = TakeInventory(view);
  plan_.reserve_bytes = inventory.ReserveBytes(view.map->data_shards());
  FollowDemand(now);
  const size_t excess_bytes = ExcessBytes(inventory);
  plan_.partition_bytes = PartitionBytesToFree(evicts ? excess_bytes : 0, inventory.holdings);

  const Duration stall = Stall(now, evicts);
  const bool hopeless = stall >= (evicts ? kLongestStallWithEviction : kLongestStall);
  plan_.attainable_bytes = hopeless ? 0 : guard_.MostAttainableBytes();
  if (hopeless || !evicts) plan_.earmarked_bytes = 0;

  const bool stuck = evicts && plan_.wanted_bytes > 0 && stall >= kPleaInterval;
  const bool pleads = stuck && now - pleaded_at_ >= kPleaInterval;
  if (pleads) {
    pleaded_at_ = now;
    ++pleas_;
  }
  plan_.plea = stuck ? pleas_ : 0;

  guard_.Adopt(plan_);
  LimitPrimaries(view, pleads);
  LimitCopies(view);
  TellPeers(view, now, /*tight=*/excess_bytes > 0 || plan_.wanted_bytes > 0 || guard_.Short());
}

MemoryPlanner::Inventory MemoryPlanner::TakeInventory(const View& view) {
  Inventory inventory;
  for (const PartitionId partition : view.primaries) {
    const Locked<Primary> primary = roles_.LockPrimary(partition);
    if (!primary) continue;
    const Store& store = primary->partition().store();
    inventory.Note(store);
    if (!primary->decoded()) continue;
    inventory.holdings.push_back({primary->partition().bytes(), MemoryOf(store)});
    inventory.primaries.Add(inventory.holdings.back());
  }
  for (const auto& [group, kind] : view.seats) {
    const Locked<Backup> backup = roles_.LockBackup(group, kind);
    if (!backup) continue;
    Holding holding{.memory_bytes = backup->parity().bytes()};
    bool whole = true;
    for (uint32_t member = 0; member < view.map->data_shards(); ++member) {
      Replica* const replica = backup->replica(MemberIndex{member});
      whole &= replica != nullptr && replica->filled();
      if (replica == nullptr) continue;
      inventory.Note(replica->store());
      holding.partition_bytes = std::max(holding.partition_bytes, replica->partition_bytes());
      holding.memory_bytes += MemoryOf(replica->store());
    }
    inventory.holdings.push_back(holding);
    inventory.parities.push_back(backup->parity().bytes());
    if (whole && kind == SeatKind::kBackup) inventory.backups.Add(holding);
  }
  return inventory;
}

// Half of all new room is set aside for the largest write, or small ones would keep it waiting.
void MemoryPlanner::FollowDemand(Instant now) {
  const size_t wanted = guard_.TakeWanted();
  if (wanted >= plan_.wanted_bytes || now >= wanted_until_) {
    plan_.wanted_bytes = wanted;
    wanted_until_ = now + kWantLifetime;
  }
  const size_t free = std::min(guard_.FreeBytes(), plan_.wanted_bytes);
  plan_.earmarked_bytes = std::min(free, std::midpoint(plan_.earmarked_bytes, free));
}

size_t MemoryPlanner::ExcessBytes(const Inventory& inventory) const {
  const size_t data = Beyond(roles_.resources().pool.used_bytes(), inventory.overdue_bytes);
  const size_t excess = Beyond(data + guard_.lasting_overhead_bytes() + plan_.wanted_bytes,
                               guard_.EvictAtBytes(plan_.reserve_bytes));
  if (excess == 0) return 0;
  // The reserve shrinks with the data.
  return static_cast<size_t>(static_cast<double>(excess) * data /
                             (data + plan_.reserve_bytes + 1)) +
         1;
}

// While keys are evicted, writers take each bit of room at once, so any freeing is progress.
// Otherwise blocks are freed and taken all the time, and only more room is.
Duration MemoryPlanner::Stall(Instant now, bool evicts) {
  const size_t freed_bytes = roles_.resources().pool.freed_bytes();
  const bool freed = std::exchange(freed_bytes_, freed_bytes) != freed_bytes;
  const size_t free = guard_.FreeBytes();
  const bool enough =
      free > std::max(plan_.wanted_bytes, guard_.MostAttainableBytes() / kPartsPerCrumb);
  if (enough || (evicts ? freed : free > most_free_bytes_)) progress_at_ = now;
  most_free_bytes_ = enough ? 0 : std::max(most_free_bytes_, free);
  return now - progress_at_;
}

void MemoryPlanner::LimitPrimaries(const View& view, bool shed) {
  std::vector<ServerId> pleading;
  for (const auto& [peer, link] : view.links) {
    if (link->memory().TakePlea()) pleading.push_back(peer);
  }
  const auto pleads = [&](const Follower& it) {
    return std::ranges::count(pleading, it.seat.server) > 0;
  };
  for (const PartitionId partition : view.primaries) {
    if (const Locked<Primary> primary = roles_.LockPrimary(partition)) {
      primary->FitTo(guard_.offer(),
                     shed || std::ranges::any_of(primary->log().followers(), pleads));
    }
  }
}

// A server holds about twelve times what it has taken of a quota: each copy is in the log thrice
// and in the store, and as much comes to it from each of m others.
void MemoryPlanner::LimitCopies(const View& view) {
  size_t room = guard_.room_bytes();
  for (const auto& [peer, link] : view.links) room = std::min(room, link->memory().room_bytes());
  const size_t quota = kMiB + guard_.headroom_bytes() / 16 + room / 32;
  roles_.resources().rewrites.set_limit(quota);
  roles_.resources().chores.set_limit(quota);
}

// While writers wait, no log flows that the news could ride on.
void MemoryPlanner::TellPeers(const View& view, Instant now, bool tight) {
  if (now - told_at_ < kNewsInterval) return;
  told_at_ = now;
  const MemoryOffer offer = guard_.offer();
  const bool changed = std::exchange(told_, offer) != offer;
  const bool was_tight = std::exchange(told_tight_, tight);
  const bool urgent = plan_.wanted_bytes > 0 || (changed && (tight || was_tight));
  for (const auto& [peer, link] : view.links) {
    if (urgent || link->memory().demand().pending()) link->QueueMemoryNews();
  }
}

}  // namespace thermos

#include "cacheserver/node/memory_planner.h"

#include <algorithm>
#include <chrono>
#include <functional>
#include <memory>
#include <numeric>
#include <utility>
#include <vector>

#include "cacheserver/recovery/recoveries.h"
#include "common/base/saturating.h"

namespace thermos {
namespace {

using std::chrono::milliseconds;

// A write that waits repeats its want at least every tick.
constexpr Duration kWantLifetime = milliseconds(200);

// A partition that is asked for keys renews its profile well within this time. One that does not,
// while writers wait, may be unable to evict because a server has failed. Others then give instead.
constexpr Duration kLongestWaitForProfile = milliseconds(300);

// After a stall of this length, writes fail at once. Without eviction, only buffers that drain and
// the cleaner are worth waiting for; with it, a busy primary too.
constexpr Duration kLongestStall = milliseconds(250);
constexpr Duration kLongestStallWithEviction = milliseconds(1500);

// Refused writes leave a little room unused. A server with no more than that counts as full.
constexpr size_t kPartsPerCrumb = 256;

// Moves leave a server with roles of other sizes, and with a more fragmented heap: by up to 10 MiB
// in trials. That much of the reserve stays lent until writes repay it, or a recovery needs it.
constexpr size_t kHeapLeftByMovesBytes = 16 * kMiB;

// Between two messages that carry nothing but news of memory.
constexpr Duration kNewsInterval = milliseconds(5);

// The roles of one kind that have all their data.
struct RoleTotals {
  void Add(const Holding& holding) {
    ++count;
    bytes += holding.memory_bytes();
    partition_bytes += holding.largest_partition_bytes();
  }

  void Add(const RoleTotals& others) {
    count += others.count;
    bytes += others.bytes;
    partition_bytes += others.partition_bytes;
  }
  // What these would add if they were of the `other` kind. Its mean says so, unless a few large
  // partitions make that mean. What it takes for a byte then does, if the partitions that these
  // would go by are at most `unevenness` times their own.
  size_t GrowthAs(const RoleTotals& other, double unevenness) const {
    if (other.count == 0) return 0;
    const double by_count = static_cast<double>(count) / other.count;
    const double by_size = unevenness * (partition_bytes + 1) / (other.partition_bytes + 1);
    return SaturatingSub(static_cast<size_t>(other.bytes * std::min(by_count, by_size)), bytes);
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

std::shared_ptr<const RankProfile> HeardProfile(const View& view, PartitionId partition) {
  const PrimaryRole& primary = view.map->primary(partition);
  Link* const link = view.FindLink(primary.server);
  return link == nullptr || primary.decoding ? nullptr
                                             : link->memory().eviction().ProfileOf(partition);
}

void IgnoreProfilesBefore(Instant date, std::vector<Holding>& holdings) {
  for (Holding& holding : holdings) {
    for (Holding::Member& member : holding.members) {
      if (member.profile != nullptr && member.profile->date < date) member.profile = nullptr;
    }
  }
}

void PostPlans(const View& view, const EvictionPlan& eviction) {
  for (const auto& [peer, link] : view.links) {
    EvictionPlan part{.cutoff = eviction.cutoff};
    for (const auto& size : eviction.partition_bytes) {
      if (view.map->primary(size.first).server == peer) part.partition_bytes.insert(size);
    }
    link->memory().eviction().PostPlan(std::move(part));
  }
}

}  // namespace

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

  void Add(const Inventory& other) {
    holdings.insert(holdings.end(), other.holdings.begin(), other.holdings.end());
    parities.insert(parities.end(), other.parities.begin(), other.parities.end());
    primaries.Add(other.primaries);
    backups.Add(other.backups);
    largest_index_bytes = std::max(largest_index_bytes, other.largest_index_bytes);
    overdue_bytes += other.overdue_bytes;
    recovering |= other.recovering;
  }

  Instant taken_at;
  std::vector<Holding> holdings;
  std::vector<size_t> parities;
  RoleTotals primaries;
  RoleTotals backups;
  size_t largest_index_bytes = 0;
  size_t overdue_bytes = 0;
  bool recovering = false;
};

MemoryPlanner::MemoryPlanner(ServerState& server)
    : server_(server), inventories_(server.loop_count()), guard_(server.memory) {}

MemoryPlanner::~MemoryPlanner() = default;

MemoryPlanner::Wakes MemoryPlanner::Advance(Roles& roles) {
  Inventory own = TakeInventory(roles);
  const std::shared_ptr<const View> view = server_.view();
  Wakes wakes;
  std::unique_lock lock(mutex_);
  const Instant now = own.taken_at = server_.resources.clock.Now();
  inventories_[roles.loop()] = std::move(own);
  const EvictionPlan eviction = MakePlan(*view, now, wakes);
  for (const auto& [partition, bytes] : eviction.partition_bytes) {
    const size_t loop = server_.LoopOf(partition);
    if (now - inventories_[loop].taken_at >= kNewsInterval) wakes.loops.insert(loop);
  }
  lock.unlock();
  for (const PartitionId partition : roles.view().primaries) {
    if (Primary* const primary = roles.FindPrimary(partition)) {
      primary->FitTo(guard_.room_bytes(), eviction.OrderFor(partition));
    }
  }
  return wakes;
}

EvictionPlan MemoryPlanner::MakePlan(const View& view, Instant now, Wakes& wakes) {
  const bool evicts = view.map->settings.eviction != Eviction::kNone;
  const size_t all_freed_bytes = server_.resources.pool.freed_bytes();
  const size_t freed_bytes = all_freed_bytes - std::exchange(freed_bytes_, all_freed_bytes);
  Inventory inventory;
  for (const Inventory& of_loop : inventories_) inventory.Add(of_loop);
  plan_.evictable_bytes = evicts ? EvictableBytes(inventory.holdings) : 0;
  FollowDemand(now);
  const size_t excess_bytes = Budget(view, inventory, freed_bytes, now);

  // The failure may have been what held eviction up, and the reserve has to be won back now.
  if (!std::exchange(recovering_, inventory.recovering) && recovering_) progress_at_ = now;
  const Duration stall = Stall(now, freed_bytes > 0);
  if (stall >= kLongestWaitForProfile) oldest_profile_date_ = now - kLongestWaitForProfile;
  const bool hopeless = stall >= (evicts ? kLongestStallWithEviction : kLongestStall);
  plan_.attainable_bytes = hopeless ? 0 : guard_.MostAttainableBytes();
  if (hopeless || !evicts) plan_.earmarked_bytes = 0;
  if (hopeless) plan_.overdrawn = false;

  guard_.Adopt(plan_);
  IgnoreProfilesBefore(oldest_profile_date_, inventory.holdings);
  EvictionPlan eviction = PlanEviction(evicts ? excess_bytes : 0, inventory.holdings);
  PostPlans(view, eviction);
  LimitCopies(view);
  wakes.leases = TellPeers(view, now, /*tight=*/excess_bytes > 0 || guard_.Pressed());
  return eviction;
}

MemoryPlanner::Inventory MemoryPlanner::TakeInventory(Roles& roles) {
  const View& view = roles.view();
  Inventory inventory;
  for (const PartitionId partition : view.primaries) {
    inventory.recovering |= view.map->primary(partition).decoding;
    Holding& holding = inventory.holdings.emplace_back();
    Primary* const primary = roles.FindPrimary(partition);
    if (!primary) continue;
    const Store& store = primary->partition().store();
    inventory.Note(store);
    if (!primary->decoded()) continue;
    primary->PublishProfile();
    holding.members.push_back(
        {partition, primary->partition().bytes(), MemoryOf(store), primary->profile()});
    inventory.primaries.Add(holding);
  }
  for (const auto& [group, kind] : view.assignments) {
    Holding& holding = inventory.holdings.emplace_back();
    Backup* const backup = roles.FindBackup(group, kind);
    if (!backup) continue;
    holding.parity_bytes = backup->parity().bytes();
    bool whole = true;
    for (uint32_t member = 0; member < view.map->data_shards(); ++member) {
      Replica* const replica = backup->replica(MemberIndex{member});
      whole &= replica != nullptr && replica->filled();
      if (replica == nullptr) continue;
      inventory.Note(replica->store());
      // A primary takes no orders from a server that it is still filling.
      const PartitionId partition = view.map->PartitionAt(group, MemberIndex{member});
      holding.members.push_back({partition, replica->partition_bytes(), MemoryOf(replica->store()),
                                 replica->filled() ? HeardProfile(view, partition) : nullptr});
    }
    inventory.parities.push_back(holding.parity_bytes);
    if (whole && kind == AssignmentKind::kBackup) inventory.backups.Add(holding);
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

size_t MemoryPlanner::ExcessBytes(const Inventory& inventory, size_t reserve_bytes) const {
  const size_t data = SaturatingSub(server_.resources.pool.used_bytes(), inventory.overdue_bytes);
  return SaturatingSub(data + guard_.lasting_overhead_bytes() + plan_.wanted_bytes,
                       guard_.EvictAtBytes(reserve_bytes));
}

size_t MemoryPlanner::Budget(const View& view, Inventory& inventory, size_t freed_bytes,
                             Instant now) {
  const size_t reserve = inventory.ReserveBytes(view.map->data_shards());
  const auto moves = [](const Group& group) { return group.move.has_value(); };
  const bool owed = plan_.overdrawn || loan_.lent_bytes() > 0;
  loan_.Advance({.now = now,
                 .moving = std::ranges::any_of(view.map->groups, moves),
                 .recovering = inventory.recovering,
                 .holdings = inventory.holdings,
                 .overhead_bytes = guard_.overhead_bytes(),
                 .lasting_overhead_bytes = guard_.lasting_overhead_bytes(),
                 .lendable_bytes = std::min(reserve, plan_.evictable_bytes),
                 .tolerated_bytes = guard_.headroom_bytes() / 2 + kHeapLeftByMovesBytes,
                 .excess_bytes = ExcessBytes(inventory, reserve),
                 .freed_bytes = freed_bytes});
  plan_.reserve_bytes = reserve - loan_.lent_bytes();
  plan_.overdrawn = owed && guard_.IsShortWith(reserve);

  const size_t excess = ExcessBytes(inventory, reserve - loan_.excused_bytes());
  if (excess == 0) return 0;
  // The reserve shrinks with the data.
  const size_t data = server_.resources.pool.used_bytes();
  return static_cast<size_t>(static_cast<double>(excess) * data / (data + reserve + 1)) + 1;
}

// While keys are evicted, writers take each bit of room at once, so any freeing is progress.
// Otherwise blocks are freed and taken all the time, and only more room is.
Duration MemoryPlanner::Stall(Instant now, bool freed) {
  const size_t free = guard_.FreeBytes();
  const bool enough =
      free > std::max(plan_.wanted_bytes, guard_.MostAttainableBytes() / kPartsPerCrumb);
  if (enough || (plan_.evictable_bytes > 0 ? freed : free > most_free_bytes_)) progress_at_ = now;
  most_free_bytes_ = enough ? 0 : std::max(most_free_bytes_, free);
  return now - progress_at_;
}

// A server holds about twelve times what it has taken of a quota: each copy is in the log thrice
// and in the store, and as much comes to it from each of m others.
void MemoryPlanner::LimitCopies(const View& view) {
  size_t room = guard_.room_bytes();
  for (const auto& [peer, link] : view.links) room = std::min(room, link->memory().room_bytes());
  const size_t quota = kMiB + guard_.headroom_bytes() / 16 + room / 32;
  server_.resources.maintenance.set_limit(quota);
}

// While writers wait, no log flows that the news could ride on.
bool MemoryPlanner::TellPeers(const View& view, Instant now, bool tight) {
  if (now - told_at_ < kNewsInterval) return false;
  told_at_ = now;
  const MemoryOffer offer = guard_.offer();
  const bool changed = std::exchange(told_, offer) != offer;
  const bool was_tight = std::exchange(told_tight_, tight);
  bool has_news = false;
  const bool urgent = plan_.wanted_bytes > 0 || (changed && (tight || was_tight));
  for (const auto& [peer, link] : view.links) {
    PeerMemory& memory = link->memory();
    if (urgent || memory.demand().pending() || memory.eviction().HasUrgentNews()) {
      link->QueueMemoryNews();
      has_news = true;
    }
  }
  return has_news;
}

}  // namespace thermos

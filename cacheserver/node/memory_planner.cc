#include "cacheserver/node/memory_planner.h"

#include <algorithm>
#include <chrono>
#include <memory>
#include <numeric>
#include <utility>
#include <vector>

#include "cacheserver/memory/reserve.h"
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
constexpr size_t kPartsPerUnusablePart = 256;

// Between two messages that carry nothing but news of memory.
constexpr Duration kNewsInterval = milliseconds(5);

// Without what the cleaner is about to free of the hot extents. Their dead bytes differ from server
// to server, and so are no part of a partition's size.
size_t MemoryOf(const Store& store) {
  return store.hot_bytes() - store.hot_overdue_bytes() + store.cold_bytes() + store.index_bytes();
}

std::shared_ptr<const RankProfile> HeardProfile(const View& view, PartitionId partition) {
  Link* const link = view.FindLink(view.map->primary(partition).server);
  return link == nullptr ? nullptr : link->memory().eviction().ProfileOf(partition);
}

// For a move, or for a new backup.
bool IsCopyingRole(const Group& group) {
  return group.move || std::ranges::any_of(group.backups, IsFilling);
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
  void Count(const Store& store) {
    overdue_bytes += store.hot_overdue_bytes();
    reserve.CountIndex(store.index_bytes());
  }

  void Add(const Inventory& other) {
    holdings.insert(holdings.end(), other.holdings.begin(), other.holdings.end());
    reserve.Add(other.reserve);
    overdue_bytes += other.overdue_bytes;
    held_up_bytes += other.held_up_bytes;
    evictable_in_primaries += other.evictable_in_primaries;
    evictable_in_backups += other.evictable_in_backups;
    recovering |= other.recovering;
    receives_fill |= other.receives_fill;
  }

  size_t evictable_bytes() const { return evictable_in_primaries + evictable_in_backups; }
  size_t repayable_bytes() const { return evictable_bytes() + evictable_later_bytes; }

  Instant taken_at;
  std::vector<Holding> holdings;
  Reserve reserve;
  size_t overdue_bytes = 0;
  size_t held_up_bytes = 0;  // Of the roles that a decode keeps from giving keys.
  size_t evictable_in_primaries = 0;
  size_t evictable_in_backups = 0;
  bool recovering = false;  // It decodes, or is a backup of a group that does.
  bool receives_fill = false;

  // Only the sum of all loops has these.
  size_t running_decodes = 0;
  size_t evictable_later_bytes = 0;  // An estimate of what the held-up roles will give.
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
  Inventory inventory = SumInventories(evicts);
  plan_.evictable_bytes = inventory.evictable_bytes();
  const size_t rebuilt_before = plan_.rebuilt_bytes;
  FollowDemand(now);
  const size_t excess_bytes = Budget(view, inventory, freed_bytes, now);

  // The failure may have been what held eviction up, and the reserve has to be won back now.
  if (!std::exchange(plan_.recovering, inventory.recovering) && plan_.recovering)
    progress_at_ = now;
  // A decode that advances will soon have keys to give.
  if (inventory.evictable_later_bytes > 0 && plan_.rebuilt_bytes > rebuilt_before)
    progress_at_ = now;
  // Eviction that nobody has called for has not stalled.
  const bool is_awaited = plan_.wanted_bytes > 0 || (plan_.recovering && plan_.overdrawn);
  if (plan_.evictable_bytes > 0 && excess_bytes == 0 && !is_awaited) progress_at_ = now;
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

MemoryPlanner::Inventory MemoryPlanner::SumInventories(bool evicts) {
  Inventory sum;
  for (const Inventory& of_loop : inventories_) sum.Add(of_loop);
  sum.running_decodes = server_.decodes;
  if (!sum.recovering || !evicts) {
    size_t bytes = 1;
    for (const Holding& holding : sum.holdings) bytes += holding.memory_bytes();
    evictable_share_ = static_cast<double>(sum.evictable_bytes()) / bytes;
  }
  sum.evictable_later_bytes = static_cast<size_t>(evictable_share_ * sum.held_up_bytes);
  return sum;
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
    inventory.Count(store);
    if (!primary->decoded()) continue;
    primary->PublishProfile();
    holding.members.push_back(
        {partition, primary->partition().bytes(), MemoryOf(store), primary->profile()});
    inventory.reserve.CountPrimary(holding);
  }
  for (const auto& [group, kind] : view.assignments) {
    Holding& holding = inventory.holdings.emplace_back();
    Backup* const backup = roles.FindBackup(group, kind);
    if (!backup) continue;
    holding.parity_bytes = backup->parity().bytes();
    // The parity cannot shrink below a member under decode, so the others would give in vain.
    const bool can_shrink = !IsDecoding(view.map->group(group));
    inventory.recovering |= !can_shrink;
    bool whole = true;
    for (uint32_t member = 0; member < view.map->data_shards(); ++member) {
      const PartitionId partition = view.map->PartitionAt(group, MemberIndex{member});
      Replica* const replica = backup->replica(MemberIndex{member});
      if (replica == nullptr) {
        whole &= view.map->primary(partition).decoding;
        continue;
      }
      whole &= replica->filled();
      inventory.receives_fill |= !replica->filled();
      inventory.Count(replica->store());
      // A primary takes no orders from a server that it is still filling.
      const bool gives_keys = can_shrink && replica->filled();
      holding.members.push_back({partition, replica->partition_bytes(), MemoryOf(replica->store()),
                                 gives_keys ? HeardProfile(view, partition) : nullptr});
    }
    if (!can_shrink) inventory.held_up_bytes += holding.memory_bytes() + backup->released_bytes();
    inventory.reserve.CountParity(holding.parity_bytes);
    // A role keeps the room for its promotion until it has decoded.
    if (whole && kind == AssignmentKind::kBackup)
      inventory.reserve.CountBackup(holding, backup->released_bytes());
  }
  if (view.map->settings.eviction != Eviction::kNone) {
    const std::span<const Holding> all = inventory.holdings;
    inventory.evictable_in_primaries = EvictableBytes(all.first(view.primaries.size()));
    inventory.evictable_in_backups = EvictableBytes(all.subspan(view.primaries.size()));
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

// A full cache rests one step below the mark for being short, and a fill may go one step past it.
// So its replacement has two steps to spare, if eviction can win them back for writes and decodes.
// Only one step is left above those, so a larger decode takes the rest of its room out of them.
size_t MemoryPlanner::ReserveBytes(const View& view, const Inventory& inventory) const {
  const size_t step = guard_.step_bytes();
  const size_t slack =
      SaturatingSub(2 * step, SaturatingSub(inventory.reserve.DecodeBytes(), step));
  return inventory.reserve.Bytes(
      {.data_shards = view.map->data_shards(),
       .running_decodes = inventory.running_decodes,
       .replacement_slack_bytes = std::min(slack, inventory.repayable_bytes() / 2)});
}

// One step of the headroom is lent with the reserve.
size_t MemoryPlanner::LendableBytes(const Inventory& inventory, size_t reserve_bytes) const {
  const size_t step = guard_.step_bytes();
  const size_t needed = inventory.reserve.RecoveryBytes(inventory.running_decodes);
  // Backups free no parity while their groups decode, so only primaries can win back what a later
  // recovery needs.
  const size_t kept = inventory.recovering
                          ? needed
                          : SaturatingSub(needed, step + inventory.evictable_in_primaries);
  return std::min(SaturatingSub(reserve_bytes + step, kept), inventory.repayable_bytes());
}

// A recovery evicts only for writes that wait, for fills, and for a decode's room. Eviction usually
// keeps a step free. If only a tenth of the keys can go now, it keeps a tenth of a step.
size_t MemoryPlanner::ExcusedBytes(const Inventory& inventory) const {
  if (!inventory.recovering) return loan_.excused_bytes();
  if (plan_.wanted_bytes == 0 && !inventory.receives_fill && !plan_.overdrawn) return SIZE_MAX;
  const double held_up_share =
      static_cast<double>(inventory.evictable_later_bytes) / (inventory.repayable_bytes() + 1);
  return plan_.lent_bytes + plan_.rebuilt_bytes +
         static_cast<size_t>(held_up_share * guard_.step_bytes());
}

size_t MemoryPlanner::Budget(const View& view, const Inventory& inventory, size_t freed_bytes,
                             Instant now) {
  const size_t reserve = ReserveBytes(view, inventory);
  const size_t step = guard_.step_bytes();
  const size_t excess_without_loan = ExcessBytes(inventory, reserve);
  loan_.Advance({.now = now,
                 .moving = std::ranges::any_of(view.map->groups, IsCopyingRole),
                 .recovering = inventory.recovering,
                 .holdings = inventory.holdings,
                 .overhead_bytes = guard_.overhead_bytes(),
                 .lasting_overhead_bytes = guard_.lasting_overhead_bytes(),
                 .lendable_bytes = LendableBytes(inventory, reserve),
                 .tolerated_bytes = step + kHeapLeftByMovesBytes,
                 .excess_bytes = excess_without_loan,
                 .freed_bytes = freed_bytes});
  plan_.reserve_bytes = reserve;
  plan_.lent_bytes = loan_.lent_bytes();
  plan_.rebuilt_bytes = std::min(server_.rebuilt_bytes.load(),
                                 inventory.reserve.DecodeBytes(inventory.running_decodes));
  // Fills or writes may take a step of what a recovery needs, and the headroom makes up for that.
  plan_.overdrawn = plan_.evictable_bytes > 0 &&
                    guard_.IsShortWith(inventory.reserve.RecoveryBytes(inventory.running_decodes),
                                       step + plan_.rebuilt_bytes);
  // A second decode adds to the reserve as well as to what is used, and must cost no key.
  plan_.room_for_two_decodes =
      ExcessBytes(inventory, reserve + 2 * inventory.reserve.DecodeBytes()) == 0;

  const size_t excess = SaturatingSub(excess_without_loan, ExcusedBytes(inventory));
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
      free > std::max(plan_.wanted_bytes, guard_.MostAttainableBytes() / kPartsPerUnusablePart);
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

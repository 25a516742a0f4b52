#include "cacheserver/partition/primary.h"

#include <algorithm>
#include <bit>
#include <utility>

#include "cacheserver/partition/keyspaces.h"
#include "cacheserver/partition/page_check.h"
#include "common/base/saturating.h"

namespace thermos {
namespace {

// Writers start to seal when the hot set is this many blocks over its budget: about what a busy
// partition takes in between two passes of the background work.
constexpr size_t kMaxExcessBlocks = 16;

constexpr size_t kLargeWriteBytes = 64 * kKiB;
// A task that logs this much counts against the server's CopyQuota. An extent of ordinary values is
// smaller, and the logs' windows bound those well enough.
constexpr size_t kLargeTaskBytes = 2 * ReplicatedLog::kWindowBytes;

bool IsSteady(const Group& group) {
  return !IsDecoding(group) && !group.loss_accepted &&
         std::ranges::all_of(AssignmentsOf(group), &BackupAssignment::complete);
}

}  // namespace

Primary::Primary(Resources& resources, const ClusterMap& map, PartitionId id,
                 Replica::Inheritance inheritance, std::vector<Follower> followers)
    : resources_(resources),
      id_(id),
      epoch_(map.primary(id).epoch),
      partition_(resources, id, epoch_, std::move(inheritance.store),
                 std::move(inheritance.catalog)),
      log_(id, std::move(inheritance.log), std::move(followers), resources.disk),
      inherited_end_(log_.end()) {
  last_writes_.fill(inherited_end_);  // The disk may not have that yet.
  Follow(map);
  PublishKeyCounts(kAllDatabases);
}

void Primary::PublishKeyCounts(DatabaseSet databases) {
  constexpr auto kRelaxed = std::memory_order_relaxed;
  for (; databases != 0; databases &= databases - 1) {
    const int number = std::countr_zero(databases);
    const KeyTally& tally = partition_.store().tally(static_cast<Space>(number));
    KeyCounts::Database& counts = resources_.key_counts[Raw(id_)].databases[number];
    counts.keys.store(tally.count(), kRelaxed);
    counts.expiring_keys.store(tally.expiring(), kRelaxed);
    if (tally.expiring() > 0) counts.expiry_sum_ms.store(tally.MillisLeftAt(0), kRelaxed);
  }
}

void Primary::Follow(const ClusterMap& map) {
  sync_ = map.settings.sync;
  // Nothing is sealed if k is 1, where parity would be a copy, or if there are no backups, where it
  // would save nothing.
  const bool coded = map.data_shards() > 1 && map.parity_shards() > 0;
  hot_fraction_ = coded ? map.settings.hot_fraction : 1;
  eviction_ = map.settings.eviction;
  messages_.set_events(map.settings.keyspace_events);
  partition_.heat().RankByRecency(RanksByRecency(eviction_));
  partition_.compressor().Enable(map.settings.compression);
  partition_.set_steady(IsSteady(map.group(id_)));
  const auto has_disk = [&map](const BackupAssignment& backup) {
    return map.FindServer(backup.server)->disk != DiskId::kNone;
  };
  partition_.set_logs_for_disk(resources_.disk.mode != WalMode::kOff ||
                               std::ranges::any_of(AssignmentsOf(map.group(id_)), has_disk));
  stripes_frozen_ = map.primary(id_).decoding;
  const std::optional<Move>& move = map.group(id_).move;
  handing_over_.reset();
  if (move && move->handing_over && move->heir != ServerId::kNone &&
      move->member == map.MemberOf(id_)) {
    handing_over_ = move->fill;
  }
  idle_at_.reset();
  log_.Follow(map.group(id_));
}

void Primary::Resign() {
  log_.commit_point()->abandoned = true;
  watches_.EndAll();
  waiters_.EndAll();
  messages_.Clear();
  locks_.EndAll();
  resources_.key_counts[Raw(id_)].oldest_intent_at = 0;
  for (KeyCounts::Database& counts : resources_.key_counts[Raw(id_)].databases) {
    counts.keys = counts.expiring_keys = 0;
  }
}

bool Primary::DeliverMessages() {
  // Messages wait for the backups in `async` too. Otherwise a successor that lacked the end of an
  // intent would send its messages again.
  const bool has_delivered =
      messages_.Deliver(log_.committed(), log_.commit_point()->saved, resources_.clock);
  if (!messages_.empty()) log_.Publish();
  return has_delivered;
}

Instant Primary::LeaseEnd(Instant master_lease_end) const {
  Instant end = Instant::max();
  bool protected_by_backup = false;
  for (const Follower& follower : log_.followers()) {
    end = std::min(end, follower.link().lease().end());
    protected_by_backup |= follower.assignment.complete;
  }
  return protected_by_backup ? end : std::min(end, master_lease_end);
}

void Primary::FitTo(size_t room_bytes, std::optional<EvictionOrder> order) {
  for (const Follower& follower : log_.followers()) {
    PeerMemory& memory = follower.link().memory();
    room_bytes = std::min(room_bytes, memory.room_bytes());
    const std::optional<EvictionOrder> theirs = memory.eviction().OrderFor(id_);
    if (theirs && (!order || theirs->partition_bytes < order->partition_bytes)) order = theirs;
  }
  log_.FitWindowTo(room_bytes);
  eviction_order_ = order;
  if (order && RanksByRecency(eviction_)) partition_.heat().DateUnknownUsesFrom(order->cutoff);
}

void Primary::PublishProfile() {
  if (!next_profile_ || log_.committed() < next_profile_at_) return;
  profile_ = std::exchange(next_profile_, nullptr);
  for (const Follower& follower : log_.followers()) {
    follower.link().memory().eviction().PostProfile(id_, profile_);
  }
}

void Primary::KeepUpWithWrites(size_t logged_bytes) {
  // A large write usually leaves extents empty, faster than the paced maintenance tasks retire
  // them. They are retired before anything is sealed, so that the new extents can reuse their
  // stripes and parity does not grow.
  const size_t block_bytes = resources_.pool.block_bytes();
  const size_t most_extents = 1 + logged_bytes / block_bytes;
  if (logged_bytes >= kLargeWriteBytes) {
    for (size_t i = 0; i < most_extents && RunTask(MaintenanceTask::kFreePages, 0);) ++i;
    for (size_t i = 0; i < most_extents && RunTask(MaintenanceTask::kRetire, 0);) ++i;
  }
  const Store& store = partition_.store();
  const size_t enough = SaturatingSub(store.hot_live_bytes(), logged_bytes);
  while (UnsealedBytes() > kMaxExcessBlocks * block_bytes && RunTask(MaintenanceTask::kSeal, 0) &&
         store.hot_live_bytes() > enough) {
  }
}

void Primary::Tick(Duration elapsed) {
  log_.Tick(elapsed);
  waiters_.Tick();
  partition_.CheckForDamage();
  if (!was_decoded_) PublishKeyCounts(kAllDatabases);
  if (!std::exchange(was_decoded_, decoded()) && decoded()) waiters_.ServeAll();
  maintenance_loan_.Tick(elapsed, log_.buffer().start());
}

bool Primary::CopiesExtent(MaintenanceTask task) {
  using enum MaintenanceTask;
  return task == kRetire || task == kSeal || task == kClean || task == kMoveDown ||
         task == kCompress;
}

bool Primary::RunMaintenanceTask(UnixMillis now) {
  if (handing_over_ || !log_.HasRoomForMaintenance() || messages_.is_full()) return false;
  const bool may_copy = !resources_.maintenance.spent();
  const LogPosition before = log_.end();
  for (int tried = 0; tried < Raw(MaintenanceTask::kCount); ++tried) {
    const MaintenanceTask task = next_task_;
    next_task_ = Next(task) == MaintenanceTask::kCount ? MaintenanceTask{} : Next(task);
    if ((!may_copy && CopiesExtent(task)) || !RunTask(task, now)) continue;
    if (task != MaintenanceTask::kDecay) idle_at_.reset();
    if (log_.end() - before >= kLargeTaskBytes) {
      maintenance_loan_.Take(log_.end() - before, log_.end());
    }
    return true;
  }
  if (may_copy) idle_at_ = log_.end();
  return false;
}

bool Primary::RunTask(MaintenanceTask task, UnixMillis now) {
  Change change(*this);
  const auto counted = [this](Upkeep kind, bool done) {
    if (done) resources_.activity.upkeep.Add(kind);
    return done;
  };
  switch (task) {
    case MaintenanceTask::kCheck:
      // An intent may change pages that it has read before the loss, so the check waits until all
      // intents have ended.
      if (!partition_.needs_check() || !partition_.undecoded().empty() ||
          !step_records_.intents().empty())
        return false;
      CheckPages(*this, change);
      return true;
    case MaintenanceTask::kFreePages:
      return decoded() && FreeDroppedPages(change);
    case MaintenanceTask::kRetire:
      return !stripes_frozen_ &&
             counted(Upkeep::kRetired, partition_.RetireEmptyExtent(change.entry()));
    case MaintenanceTask::kExpire:
      return decoded() && Expire(now, change);
    case MaintenanceTask::kEvict:
      return decoded() && !stripes_frozen_ && Evict(change);
    case MaintenanceTask::kSeal:
      return !stripes_frozen_ &&
             counted(Upkeep::kSealed, partition_.SealWarmKeys(hot_fraction_, change.entry()));
    case MaintenanceTask::kClean:
      return !stripes_frozen_ &&
             counted(Upkeep::kCleaned, partition_.CleanColdExtents(now, change.entry()));
    case MaintenanceTask::kMoveDown:
      return !stripes_frozen_ &&
             counted(Upkeep::kMovedDown, partition_.MoveExtentDown(change.entry()));
    case MaintenanceTask::kCompress:
      return decoded() && !stripes_frozen_ &&
             counted(Upkeep::kCompressed, partition_.CompressColdExtents(change.entry()));
    case MaintenanceTask::kDictionaries:
      return decoded() && partition_.UpdateDictionaries(change.entry());
    case MaintenanceTask::kTidy:
      return partition_.store().Tidy(now);
    case MaintenanceTask::kDecay:
      return partition_.heat().Decay(resources_.clock.Now());
    case MaintenanceTask::kCount:
      break;
  }
  return false;
}

bool Primary::IsLocked(Key key) const {
  return !locks_.empty() && !locks_.IsFree(resources_.hasher(key), LockMode::kExclusive);
}

bool Primary::Expire(UnixMillis now, Change& change) {
  std::vector<OwnedKey> keys;
  const auto is_locked = [this](Key key) { return IsLocked(key); };
  if (!partition_.store().CollectExpired(now, keys, is_locked)) return false;
  for (size_t i = 0; messages_.events().Includes('x') && i < keys.size(); ++i) {
    if (partition_.store().FindObject(keys[i])->expires_at != kErasedAt)
      Notify(keys[i], 'x', "expired");
  }
  EraseAll(keys, change);
  CountExpiredKeys(keys.size() - std::ranges::count(keys, Space::kPages, &OwnedKey::space));
  return true;
}

bool Primary::Evict(Change& change) {
  if (partition_.IsReclaiming()) return false;
  Evictor& evictor = partition_.evictor();
  if (!next_profile_ && evictor.ProfileIsDue(eviction_, eviction_order_.has_value())) {
    next_profile_ = std::make_shared<RankProfile>(evictor.TakeProfile(eviction_));
    next_profile_at_ = log_.end();
  }
  if (!eviction_order_ || !partition_.Exceeds(eviction_order_->partition_bytes)) return false;
  std::vector<OwnedKey> keys = evictor.ChooseVictims(eviction_, eviction_order_->cutoff);
  std::erase_if(keys, [this](Key key) { return IsLocked(key); });
  if (keys.empty()) return false;
  for (const Key key : keys) Notify(key, 'e', "evicted");
  EraseAll(keys, change);
  resources_.evicted_keys += keys.size();
  return true;
}

void Primary::EraseAll(const std::vector<OwnedKey>& keys, Change& change) {
  for (const Key key : keys) {
    const KeyHash hash = resources_.hasher(key);
    change.Erase(partition_.store().Find(key, hash).value(), hash);
  }
}

}  // namespace thermos

// One primary role.
#pragma once

#include <array>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "cacheserver/heat/use_meter.h"
#include "cacheserver/partition/partition.h"
#include "cacheserver/partition/step_records.h"
#include "cacheserver/partition/wait_list.h"
#include "cacheserver/partition/watch_list.h"
#include "cacheserver/pubsub/message_queue.h"
#include "cacheserver/replication/replicated_log.h"

namespace thermos {

// A partition with its log, for one epoch. Not thread-safe.
class Primary {
 public:
  // Appends one entry to the log, and hands it to the backups when destroyed.
  class Change {
   public:
    explicit Change(Primary& primary);
    ~Change();

    EntryWriter& entry() { return *entry_; }
    // Lets the entry leave with the next write or at the next tick, without a message of its own.
    // This has no effect if the entry has a change that clients can see.
    void AllowDelay() { may_wait_ = true; }

    // Changes that clients can see.
    void Put(const Object& object, KeyHash hash);
    void Erase(const Entry& entry, KeyHash hash);
    // If the store already has exactly this object, counts it as written, logs nothing and returns
    // true. Otherwise returns false; call Put then.
    bool Touch(const Object& object, KeyHash hash);
    // Replacing or erasing a head frees its pages, unless its id is among these. A rename needs
    // that.
    void KeepPagesOf(std::vector<CollectionId> sorted_ids) { kept_ = std::move(sorted_ids); }
    // Erases a bounded number of the pages of a head that has been removed. Returns true if none is
    // left.
    bool ErasePages(const Object& head);

   private:
    // If `old` is a head whose pages must be freed, returns its note, in the form of
    // hidden_objects.h. Otherwise returns an empty string.
    std::string NoteIfDropped(const Object& old) const;
    void DropPages(std::string note);
    void BeforeChange(Key key, KeyHash hash);

    Primary& primary_;
    std::optional<EntryWriter> entry_;
    bool may_wait_ = false;
    bool is_visible_ = false;
    DatabaseSet changed_ = 0;
    std::vector<CollectionId> kept_;
    size_t erased_pages_ = 0;
  };

  Primary(Resources& resources, const ClusterMap& map, PartitionId id,
          Replica::Inheritance inheritance, std::vector<Follower> followers);

  Epoch epoch() const { return epoch_; }
  Instant since() const { return since_; }
  SyncMode sync() const { return sync_; }
  Partition& partition() { return partition_; }
  const Partition& partition() const { return partition_; }
  PartitionId id() const { return id_; }
  ReplicatedLog& log() { return log_; }
  const ReplicatedLog& log() const { return log_; }
  const Resources& resources() const { return resources_; }
  WatchList& watches() { return watches_; }
  WaitList& waiters() { return waiters_; }
  MessageQueue& messages() { return messages_; }
  const MessageQueue& messages() const { return messages_; }
  // Queues a keyspace event that no command causes, such as an expiry or an eviction.
  void Notify(Key key, char event_class, std::string_view event) {
    if (messages_.events().Includes(event_class) && key.is_in_database())
      messages_.AddEvent(key, event);
  }
  // Delivers the messages whose log is safe, and returns whether there were any. Call between
  // steps.
  bool DeliverMessages();
  LockTable& locks() { return locks_; }
  StepRecords& step_records() { return step_records_; }
  UseMeter& uses() { return uses_; }
  void CountExpiredKeys(size_t keys) { resources_.activity.upkeep.Add(Upkeep::kExpiredKeys, keys); }

  // Takes in a newer map that still has this epoch.
  void Follow(const ClusterMap& map);
  // Ends the waits, watches and locks, and drops the queued messages. Call when the role is lost.
  void Resign();

  // Whether every backup has all of the log that this primary inherited (R9).
  bool backups_caught_up() const { return log_.committed() >= inherited_end_; }
  LogPosition inherited_end() const { return inherited_end_; }
  // Whether the store has all of its data. Until then it may lack keys that exist, and nothing may
  // leave its hot set (R10).
  bool decoded() const { return partition_.undecoded().empty() && !partition_.needs_check(); }

  // The move for which this primary has stopped: it serves nothing and logs nothing.
  const std::optional<FillId>& handing_over() const { return handing_over_; }

  // Notes that a client waits for the decode. Such decodes run before others.
  void MarkAwaited() { awaited_ = true; }
  bool awaited() const { return awaited_; }

  // Until when no other server can answer for the partition (R6).
  Instant LeaseEnd(Instant master_lease_end) const;

  // Fits the log's window to the least room on this server and its backups, and adopts the
  // strictest of their eviction orders. The arguments are this server's.
  void FitTo(size_t room_bytes, std::optional<EvictionOrder> order);

  // How the partition's keys rank for eviction. Null until the first profile is published.
  const std::shared_ptr<const RankProfile>& profile() const { return profile_; }
  // Publishes a newer profile, here and to the backups, once the backups have the log that preceded
  // it. If they got it sooner, they would ask other partitions for room that is already being
  // freed.
  void PublishProfile();

  // The commit point from which the key's present state can no longer be lost (R5). Keys share the
  // entries of a small table, so the result is sometimes later than it need be.
  LogPosition SafeAt(KeyHash hash) const { return last_writes_[LastWriteSlot(hash)]; }

  // Prefetches the key's bucket, and what SafeAt reads for it.
  void PrefetchBucket(KeyHash hash) const {
    __builtin_prefetch(&last_writes_[LastWriteSlot(hash)]);
    partition_.store().PrefetchBucket(hash);
  }

  bool IsLocked(Key key) const;
  // The store must have each of the keys.
  void EraseAll(const std::vector<OwnedKey>& keys, Change& change);

  // How much of the hot set waits to be sealed.
  size_t UnsealedBytes() { return partition_.heat().ExcessBytes(hot_fraction_); }
  // Frees pages and seals an extent at once, if writes are outrunning the background work. Call
  // after each write.
  void KeepUpWithWrites(size_t logged_bytes);

  void Tick(Duration elapsed);

  // Whether a cold object of this size could stay among the warm.
  bool FitsHotSet(size_t bytes) {
    return bytes <= partition_.heat().BudgetBytes(hot_fraction_) / 2;
  }

  // One bounded step of background work. False if there is none that can be done.
  bool RunMaintenanceTask(UnixMillis now);
  // Whether a server needs room, but eviction must wait until the backups have taken more of the
  // log.
  bool EvictionAwaitsLog() const { return eviction_order_ && !log_.HasRoomForMaintenance(); }
  // Whether the backups have all of the log, and no background work is left.
  bool settled() const {
    return log_.committed() == log_.end() && idle_at_ == log_.end() && step_records_.empty() &&
           !partition_.compressor().awaits_training();
  }
  // Returns the training of a dictionary, for another thread to run, or null if none is due. A
  // later maintenance task takes in the result.
  std::function<void()> BeginTraining() {
    return decoded() ? partition_.compressor().BeginTraining() : nullptr;
  }

 private:
  enum class MaintenanceTask {
    kCheck,
    kFreePages,
    kRetire,
    kExpire,
    kEvict,
    kSeal,
    kClean,
    kMoveDown,
    kCompress,
    kDictionaries,
    kTidy,
    kDecay,
    kCount
  };

  static constexpr int kLastWriteBits = 9;
  static size_t LastWriteSlot(KeyHash hash) { return Raw(hash) % (1 << kLastWriteBits); }

  static bool CopiesExtent(MaintenanceTask task);

  bool RunTask(MaintenanceTask task, UnixMillis now);
  void PublishKeyCounts(DatabaseSet databases);
  bool FreeDroppedPages(Change& change);
  bool Expire(UnixMillis now, Change& change);
  bool Evict(Change& change);

  Resources& resources_;
  const PartitionId id_;
  const Epoch epoch_;
  const Instant since_ = resources_.clock.Now();
  SyncMode sync_{};
  double hot_fraction_ = 1;
  Eviction eviction_{};
  std::optional<EvictionOrder> eviction_order_;
  std::shared_ptr<const RankProfile> profile_;
  std::shared_ptr<const RankProfile> next_profile_;
  LogPosition next_profile_at_ = 0;
  // True while the map says that this primary is decoding. The decode may be using this server's
  // parity, which this log does not update, so the stripes must not change.
  bool stripes_frozen_ = false;
  std::optional<FillId> handing_over_;
  LockTable locks_;

  Partition partition_;
  ReplicatedLog log_;
  const LogPosition inherited_end_;
  WatchList watches_;
  WaitList waiters_{partition_.store(), locks_, resources_};
  MessageQueue messages_{resources_.subscriptions, id_, epoch_};
  UseMeter uses_;
  StepRecords step_records_{partition_, locks_, resources_};
  std::array<LogPosition, 1 << kLastWriteBits> last_writes_{};

  CopyLoan maintenance_loan_{resources_.maintenance};

  bool awaited_ = false;
  bool was_decoded_ = decoded();
  MaintenanceTask next_task_{};
  std::optional<LogPosition> idle_at_;  // The end of the log when no task was left.
};

}  // namespace thermos

// What a backup knows of one partition.
#pragma once

#include <map>
#include <memory>
#include <span>
#include <string_view>

#include "cacheserver/log/record.h"
#include "cacheserver/peer/backup_assignment.h"
#include "cacheserver/replication/resources.h"
#include "cacheserver/store/store.h"
#include "cacheserver/stripe/extent_map.h"
#include "cacheserver/stripe/parity_table.h"

namespace thermos {

// A cold extent but for its bytes.
struct AbsentExtent {
  Layout layout;
  DeadMap dead;
};

using Catalog = std::map<ExtentId, AbsentExtent>;

// The hot keys, a catalog of the cold extents, and the end of the log that built them. An heir's
// store has the cold extents too.
//
// A replica first takes a fill, which is a log of its own that starts at 0, and from StartLog on
// the partition's log. Not thread-safe.
class Replica {
 public:
  Replica(Resources& resources, MemberIndex member, Epoch epoch,
          AssignmentKind kind = AssignmentKind::kBackup);

  Epoch epoch() const { return epoch_; }
  bool filled() const { return filled_; }
  Store& store() { return *store_; }
  const Catalog& catalog() const { return catalog_.all(); }
  // As Partition::bytes.
  size_t partition_bytes() const { return store_->hot_live_bytes() + cold_bytes_; }
  const LogBuffer& log() const { return log_; }

  // The end of the last whole entry.
  LogPosition received() const { return received_; }
  LogPosition applied() const { return applied_; }

  // Takes a piece of the log. Pieces may repeat or overlap.
  void Receive(LogPosition position, std::string_view bytes);

  // Applies the entries received. `parity` is null where the server has none for this group.
  void Apply(ParityTable* parity);
  // Many entries are far cheaper to apply at once than one by one, so a few had better wait.
  bool HasMuchToApply() const { return received_ >= applied_ + resources_.pool.block_bytes() / 2; }

  // Forgets the log before `stable`, which every backup must have (R3).
  void Trim(LogPosition stable);

  // Ends the fill, which brought the replica to `applied` in the partition's log. That log is
  // received from `start` on.
  void StartLog(LogPosition start, LogPosition applied);

  // Follows a new primary from here on (R9). The old one may hold a lease until `leased_until`.
  void Fence(Epoch epoch, Instant leased_until);
  Instant leased_until() const { return leased_until_; }

  // One bounded step of housekeeping. False if there is none.
  bool Tidy(UnixMillis now) { return store_->Tidy(now); }
  void Tick() { log_.Shrink(); }

  // What a new primary starts from.
  struct Inheritance {
    std::unique_ptr<Store> store;
    Catalog catalog;
    LogBuffer log;
  };
  Inheritance TakeState() &&;

 private:
  struct HashedPut {
    std::variant<PutRecord, PatchRecord> record;
    KeyHash hash;
  };

  void Apply(std::span<const HashedPut> puts);
  void Apply(std::span<const Delta> deltas, ParityTable* parity);
  void Apply(const DeleteHotRecord& erase, ParityTable* parity);
  void Apply(const DeleteColdRecord& erase, ParityTable* parity);
  void Apply(const SealRecord& seal, ParityTable* parity);
  void Apply(const RetireRecord& retire, ParityTable* parity);
  void Apply(const HiddenRecord& hidden, ParityTable* parity);
  void Adopt(const SealRecord& seal);
  // Erases the hot copies of the objects that `listed` has, and shows each to `visit` first.
  using CopyVisitor = absl::FunctionRef<void(const Object& listed, const Object& copy)>;
  void TakeHotCopies(std::string_view listed, CopyVisitor visit);
  std::string BlocksFromHotCopies(const SealRecord& seal);
  void EraseKey(Key key);
  Layout& LayoutFor(const Delta& delta);
  void MarkDead(const ColdPlace& place);

  Resources& resources_;
  const MemberIndex member_;
  const bool keeps_cold_keys_;
  Epoch epoch_;
  bool filled_ = false;
  Instant leased_until_{};
  std::unique_ptr<Store> store_;
  ExtentMap<AbsentExtent> catalog_;
  size_t cold_bytes_ = 0;  // Of the extents in the catalog.
  LogBuffer log_;
  LogPosition received_ = 0;
  LogPosition applied_ = 0;
};

}  // namespace thermos

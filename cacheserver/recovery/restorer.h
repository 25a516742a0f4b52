// Reads a partition back from the disks of its chain (R16).
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "cacheserver/roles/bulk_mailbox.h"
#include "cacheserver/roles/roles.h"
#include "thermos/internal/control.pb.h"

namespace thermos {

// Applies the copy of each earlier epoch in turn, from this server's disk or another's, and checks
// that each goes on where the one before has ended. For its loop alone.
class Restorer {
 public:
  Restorer(Roles& roles, BulkMailbox& mailbox, const ClusterMap& map, PartitionId partition);

  Epoch epoch() const { return epoch_; }
  // Whether it is using one of the server's few turns to read.
  bool reading() const { return stage_ == Stage::kReading && source_ != ServerId::kNone; }

  // Returns true if it has just installed the primary.
  bool Advance(const ClusterMap& map, bool may_start, bool has_memory);
  void OnChunk(ServerId from, const internal::CopyChunk& chunk);
  void Report(internal::DecodeReport& report) const;

 private:
  enum class Stage { kReading, kFaulty, kRead, kInstalled };

  struct Fault {
    std::string what;
    bool may_pass = false;
  };

  std::vector<ServerId> Holders(const ClusterMap& map) const;
  void StartOver();
  void Clear();
  void Ask();
  void Apply(std::string_view records);
  void Apply(const DeleteHotRecord& erase);
  void Apply(const PatchRecord& patch);
  void Apply(const HiddenRecord& hidden);
  void Apply(const SealRecord& seal);
  // These name extents of the primary that logged them, and no disk has them.
  void Apply(const DeleteColdRecord& /*erase*/) {}
  void Apply(const RetireRecord& /*retire*/) {}
  void Apply(const DeltaRecord& /*delta*/) {}
  void EndCopy(const internal::CopyChunk& last);
  void NoteFault(Fault fault);

  Roles& roles_;
  BulkMailbox& mailbox_;
  const PartitionId partition_;
  const Epoch epoch_;
  const Restore restore_;
  const DiskChain chain_;
  std::vector<ServerId> holders_;  // For each of the chain's spans.

  Stage stage_ = Stage::kReading;
  Epoch copy_{};
  ServerId source_ = ServerId::kNone;
  std::optional<Instant> asked_at_;
  LogBuffer stream_;      // Of this copy, from its first entry that is not whole yet.
  uint64_t reading_ = 0;  // The number of the source's session that the stream comes from.
  uint64_t earlier_bytes_ = 0;
  uint64_t copy_bytes_ = 0;

  std::unique_ptr<Store> store_;
  Catalog catalog_;
  StripeNumber next_stripe_{};
  std::optional<LogPosition> position_;  // None before the first log or whole copy.
  bool has_base_ = false;                // A whole copy has been met.
  std::optional<Fault> fault_;
  bool follows_loss_ = false;  // The log has an accepted loss in it.

  // Why the last reading failed. It stands during the next, so that `accept_loss_after` runs on.
  std::string failure_;
  Instant retry_at_;
  Duration retry_delay_{0};
};

}  // namespace thermos

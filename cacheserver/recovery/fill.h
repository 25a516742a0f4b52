// Brings a new backup or an heir up to date with one partition.
#pragma once

#include <optional>

#include "cacheserver/memory/memory_guard.h"
#include "cacheserver/roles/bulk_mailbox.h"
#include "cacheserver/roles/roles.h"
#include "thermos/internal/control.pb.h"

namespace thermos {

// The primary's side of a fill. It takes no snapshot. It builds one stream in which slices of the
// partition, each as it is at that moment, alternate with the log written since the slice before.
// When the last slice has arrived, the backup is at a known place in the log and follows from
// there.
//
// For its loop alone.
class Fill {
 public:
  Fill(Roles& roles, BulkMailbox& mailbox, const ClusterMap& map, PartitionId partition,
       const BackupAssignment& assignment);
  ~Fill();

  // False once the map has ended this fill, or given it a new id (R12).
  bool IsIn(const ClusterMap& map) const;

  // Whether it is using one of the server's few turns to copy.
  bool copying() const { return stage_ == Stage::kCopying; }
  bool awaits_turn() const { return stage_ == Stage::kWaiting; }
  bool ended() const { return stage_ == Stage::kComplete || stage_ == Stage::kFailed; }

  // Returns true if it could do more at once.
  bool Advance(const Settings& settings, bool may_start);
  void OnAck(ServerId from, const internal::FillAck& ack);
  void Report(internal::FillReport& report) const;

 private:
  enum class Stage { kGreeting, kWaiting, kCopying, kCatchingUp, kComplete, kFailed };

  void Start();
  bool Copy(const Settings& settings);
  void AppendSlice(Primary& primary);
  void SendChunk();
  bool BackupHasStalled(const Settings& settings);
  void Join();
  void CheckCaughtUp();
  bool AwaitsSubscribers() const;
  void Fail();

  Roles& roles_;
  BulkMailbox& mailbox_;
  const Clock& clock_;
  const PartitionId partition_;
  const Epoch epoch_;
  const BackupAssignment assignment_;

  Stage stage_ = Stage::kGreeting;
  LogBuffer stream_;                // From what the backup has acknowledged.
  std::optional<Instant> sent_at_;  // Of the chunk under way.
  Instant heard_at_{};

  LogPosition log_position_ = 0;  // The stream has the partition's log up to here.
  std::optional<uint32_t> hot_position_ = 0;
  ExtentId copied_extent_{};
  ExtentId last_extent_{};  // Later ones come with the log.
  bool all_in_stream_ = false;

  uint64_t total_bytes_ = 0;
  uint64_t copied_bytes_ = 0;
};

// The backup's side. Gives nothing if the chunk is not for a role of this server's, or there is no
// memory for it.
std::optional<internal::FillAck> ReceiveFill(Roles& roles, const MemoryGuard& memory,
                                             PartitionId partition, Epoch epoch,
                                             const internal::FillChunk& chunk);

}  // namespace thermos

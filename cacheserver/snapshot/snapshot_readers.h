// The Snapshot service, without gRPC.
#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <mutex>

#include "absl/status/statusor.h"
#include "cacheserver/request/job.h"

namespace thermos {

namespace v1 {
class BeginSnapshotRequest;
class SnapshotRequest;
class SnapshotResponse;
}  // namespace v1

class Capture;
struct CaptureBudget;

// The clients that are reading this server's partitions for a snapshot. Each page is a job of the
// node, so it waits for a decode, a lease and the backups as any scan does. Thread-safe.
class SnapshotReaders {
 public:
  using Done = std::function<void(const absl::StatusOr<v1::SnapshotResponse>&)>;

  // This many snapshots can be taken at once.
  static constexpr size_t kMaxReaders = 4;
  // A reader that is silent for this long is forgotten. It is longer than a page can wait in the
  // node.
  static constexpr Duration kMaxSilence = kMaxPatience + std::chrono::seconds(5);

  // `memory_bytes` is the server's limit.
  SnapshotReaders(const Clock& clock, size_t memory_bytes);
  ~SnapshotReaders();

  // These two call `done` once, on the loop of `node`, perhaps before they return. The first fixes
  // one instant in every partition of the cluster.
  void Begin(JobRunner& node, const v1::BeginSnapshotRequest& request, Duration patience,
             std::function<void(const absl::Status&)> done);
  void Read(JobRunner& node, const v1::SnapshotRequest& request, Duration patience, Done done);

  // Begins the capture from which this reader's pages of the partition come. Call on the
  // partition's loop. Returns false if there are too many readers.
  bool FixInstant(uint64_t reader, PartitionId partition, PartitionKeyspace& keyspace);
  // The budget that all listings of keys on this server share.
  const std::shared_ptr<CaptureBudget>& listing_budget() const { return listing_budget_; }

  // Frees what is kept for readers that are silent or cannot go on. Call several times a second.
  void Sweep();

 private:
  class BeginStep;
  class PageJob;
  // One reader's way through one partition.
  struct Pass {
    uint64_t next_page = 0;
    // Null until the instant is fixed.
    absl::StatusOr<std::shared_ptr<Capture>> capture = std::shared_ptr<Capture>();
  };
  struct Reader {
    Instant heard_at;
    std::shared_ptr<CaptureBudget> budget;
    std::map<PartitionId, Pass> passes;
  };

  // The caller must hold `mutex_`. Returns null if there are too many readers.
  Reader* FindOrAdd(uint64_t reader);
  absl::Status Admit(const v1::SnapshotRequest& request, PartitionId partition);
  absl::Status ReadPage(uint64_t reader, PartitionId partition, PartitionKeyspace& keyspace,
                        v1::SnapshotResponse& response);
  void Forget(uint64_t reader, PartitionId partition);
  // Keeps a job or a step until it has ended.
  template <typename Work>
  Work& Keep(std::shared_ptr<Work> work);
  void Drop(const void* work);

  const Clock& clock_;
  const size_t max_held_bytes_;  // For each reader.
  const std::shared_ptr<CaptureBudget> listing_budget_;
  std::mutex mutex_;
  std::map<uint64_t, Reader> readers_;
  std::map<const void*, std::shared_ptr<void>> under_way_;
};

}  // namespace thermos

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
class SnapshotRequest;
class SnapshotResponse;
}  // namespace v1

class Capture;

// Those who are part of the way through a partition of this server. Each page is a job of the node,
// so it waits for a decode, a lease and the backups as any scan does. Thread-safe.
class SnapshotReaders {
 public:
  using Done = std::function<void(const absl::StatusOr<v1::SnapshotResponse>&)>;

  // A kvctl reads one partition at a time, so this many can save the cluster at once.
  static constexpr size_t kMaxReaders = 4;
  // Longer than a page can wait in the node.
  static constexpr Duration kMaxSilence = kMaxPatience + std::chrono::seconds(5);

  // `memory_bytes` is the server's limit.
  SnapshotReaders(const Clock& clock, size_t memory_bytes);

  // Calls `done` once, on the loop of `node`, perhaps before it returns.
  void Read(JobRunner& node, const v1::SnapshotRequest& request, Duration patience, Done done);

  // Frees what is kept for readers that are silent or cannot go on. Call several times a second.
  void Sweep();

 private:
  class PageJob;
  struct Reader {
    uint32_t slot = 0;
    uint64_t next_page = 0;
    Instant heard_at;
    absl::StatusOr<std::shared_ptr<Capture>> capture;
  };

  absl::StatusOr<std::shared_ptr<Capture>> Admit(const ClusterMap* map,
                                                 const v1::SnapshotRequest& request);
  void Forget(uint64_t reader);

  const Clock& clock_;
  const size_t max_held_bytes_;  // For each reader.
  std::mutex mutex_;
  std::map<uint64_t, Reader> readers_;
  std::map<Job*, std::unique_ptr<Job>> jobs_;  // Those under way.
};

}  // namespace thermos

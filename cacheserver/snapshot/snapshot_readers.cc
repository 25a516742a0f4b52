#include "cacheserver/snapshot/snapshot_readers.h"

#include <string>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "cacheserver/snapshot/capture.h"
#include "common/map/slot.h"

namespace thermos {
namespace {

// This part of the limit is kept free as headroom. In a full cluster of the default shape it is
// several partitions, so there even a reader that stalls is not overrun.
constexpr size_t kPartsPerHeldPart = 16;

}  // namespace

class SnapshotReaders::PageJob final : public Job {
 public:
  PageJob(SnapshotReaders& readers, const v1::SnapshotRequest& request,
          std::shared_ptr<Capture> capture, Duration patience, Done done)
      : readers_(readers), capture_(std::move(capture)), done_(std::move(done)) {
    // Pages show only what was written before the first. So once that has waited for the backups,
    // none shows a write that could be lost (R5), even in `async`.
    steps_.push_back(
        {.slot = static_cast<Slot>(request.slot()),
         .access = request.page() == 0 ? Access::kScan | Access::kAwaitBackups : Access::kScan});
    terms.patience = patience;
    terms.replies = &unused_;
    PlanRound();
  }

 private:
  void Run(const Step& /*step*/, Keyspace& keyspace, ByteBuffer& /*reply*/) override {
    absl::Status read = capture_->ReadPage(keyspace, response_.emplace());
    if (!read.ok()) response_ = std::move(read);
  }
  void Fail(const Step& /*step*/, const Failure& failure, ByteBuffer& /*reply*/) override {
    response_ = absl::AbortedError(std::string(failure.message));
  }
  void Finish() override {
    done_(response_);
    decltype(readers_.jobs_)::node_type self;  // Freed after the lock is released.
    const std::lock_guard lock(readers_.mutex_);
    self = readers_.jobs_.extract(this);
  }

  SnapshotReaders& readers_;
  const std::shared_ptr<Capture> capture_;
  const Done done_;
  ByteBuffer unused_;
  absl::StatusOr<v1::SnapshotResponse> response_;
};

SnapshotReaders::SnapshotReaders(const Clock& clock, size_t memory_bytes)
    : clock_(clock), max_held_bytes_(memory_bytes / kPartsPerHeldPart) {}

void SnapshotReaders::Read(JobRunner& node, const v1::SnapshotRequest& request, Duration patience,
                           Done done) {
  absl::StatusOr<std::shared_ptr<Capture>> capture = Admit(node.map().get(), request);
  auto finish = [this, reader = request.reader(),
                 done = std::move(done)](const absl::StatusOr<v1::SnapshotResponse>& response) {
    if (!response.ok() || response->last()) Forget(reader);
    done(response);
  };
  if (!capture.ok()) return finish(capture.status());
  auto owner =
      std::make_unique<PageJob>(*this, request, *std::move(capture), patience, std::move(finish));
  Job& job = *owner;
  {
    const std::lock_guard lock(mutex_);
    jobs_.emplace(&job, std::move(owner));
  }
  node.Submit(job);
}

absl::StatusOr<std::shared_ptr<Capture>> SnapshotReaders::Admit(
    const ClusterMap* map, const v1::SnapshotRequest& request) {
  if (request.slot() >= kSlotCount) return absl::InvalidArgumentError("there is no such slot");
  if (map == nullptr) return absl::AbortedError(std::string(kNotJoined.message));
  if (map->cluster_id != ClusterId{request.cluster_id()}) {
    return absl::AbortedError("the server at this address belongs to another cluster");
  }

  const std::lock_guard lock(mutex_);
  if (request.page() == 0) {
    if (readers_.size() >= kMaxReaders) {
      return absl::AbortedError(
          absl::StrCat("the server is being read for ", kMaxReaders, " other snapshots"));
    }
    readers_.emplace(
        request.reader(),
        Reader{.slot = request.slot(), .capture = std::make_shared<Capture>(max_held_bytes_)});
  }
  const auto found = readers_.find(request.reader());
  if (found == readers_.end()) {
    return absl::AbortedError("the server has restarted, or had to wait too long for this reader");
  }
  Reader& reader = found->second;
  if (reader.slot != request.slot() || reader.next_page++ != request.page()) {
    return absl::InvalidArgumentError("a reader must ask for the pages of one slot, in order");
  }
  reader.heard_at = clock_.Now();
  return reader.capture;
}

void SnapshotReaders::Forget(uint64_t reader) {
  decltype(readers_)::node_type forgotten;  // Freed after the lock is released.
  const std::lock_guard lock(mutex_);
  forgotten = readers_.extract(reader);
}

void SnapshotReaders::Sweep() {
  std::vector<std::shared_ptr<Capture>> dropped;  // Freed after the lock is released.
  const std::lock_guard lock(mutex_);
  for (auto next = readers_.begin(); next != readers_.end();) {
    Reader& reader = next->second;
    const bool silent = clock_.Now() - reader.heard_at > kMaxSilence;
    if (reader.capture.ok()) {
      absl::Status status = (*reader.capture)->status();
      if (silent || !status.ok()) dropped.push_back(*reader.capture);
      if (!status.ok()) reader.capture = std::move(status);
    }
    next = silent ? readers_.erase(next) : std::next(next);
  }
}

}  // namespace thermos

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

class PageJob final : public Job {
 public:
  PageJob(const v1::SnapshotRequest& request, std::shared_ptr<Capture> capture, Duration patience,
          SnapshotReaders::Done done)
      // Pages show only what was written before the first. So once that has waited for the backups,
      // none shows a write that could be lost (R5), even in `async`.
      : step_{.slot = static_cast<Slot>(request.slot()),
              .access =
                  request.page() == 0 ? Access::kScan | Access::kAwaitBackups : Access::kScan},
        capture_(std::move(capture)),
        patience_(patience),
        done_(std::move(done)) {}

  std::span<const Step> steps() const override { return {&step_, 1}; }
  Duration patience() const override { return patience_; }

  void Run(size_t /*step*/, Keyspace& keyspace) override {
    absl::Status read = capture_->ReadPage(keyspace, response_.emplace());
    if (!read.ok()) response_ = std::move(read);
  }

  void Fail(size_t /*step*/, const Failure& failure) override {
    response_ = absl::AbortedError(std::string(failure.message));
  }

  void Finish() override { done_(response_); }

 private:
  const Step step_;
  const std::shared_ptr<Capture> capture_;
  const Duration patience_;
  const SnapshotReaders::Done done_;
  absl::StatusOr<v1::SnapshotResponse> response_;
};

}  // namespace

SnapshotReaders::SnapshotReaders(Node& node, const Clock& clock, size_t memory_bytes)
    : node_(node), clock_(clock), max_held_bytes_(memory_bytes / kPartsPerHeldPart) {}

void SnapshotReaders::Read(const v1::SnapshotRequest& request, Duration patience, Done done) {
  absl::StatusOr<std::shared_ptr<Capture>> capture = Admit(request);
  auto finish = [this, reader = request.reader(),
                 done = std::move(done)](const absl::StatusOr<v1::SnapshotResponse>& response) {
    if (!response.ok() || response->last()) Forget(reader);
    done(response);
  };
  if (!capture.ok()) return finish(capture.status());
  node_.Submit(
      std::make_shared<PageJob>(request, *std::move(capture), patience, std::move(finish)));
}

absl::StatusOr<std::shared_ptr<Capture>> SnapshotReaders::Admit(
    const v1::SnapshotRequest& request) {
  if (request.slot() >= kSlotCount) return absl::InvalidArgumentError("there is no such slot");
  const std::shared_ptr<const ClusterMap> map = node_.map();
  if (!map) return absl::AbortedError(std::string(kNotJoined.message));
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

#include "cacheserver/snapshot/snapshot_readers.h"

#include <string>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "cacheserver/request/spanning_step.h"
#include "cacheserver/snapshot/capture.h"
#include "common/map/slot.h"

namespace thermos {
namespace {

// A reader may hold 1/16 of the server's limit, which is the part that is kept free as headroom.
constexpr size_t kMemoryLimitDivisor = 16;

absl::Status CheckCluster(const ClusterMap* map, uint64_t cluster_id) {
  if (map == nullptr) return absl::AbortedError(std::string(kNotJoined.message));
  if (map->cluster_id == ClusterId{cluster_id}) return absl::OkStatus();
  return absl::AbortedError("the server at this address belongs to another cluster");
}

absl::Status UnknownReader() {
  return absl::AbortedError(
      "the partition has changed hands, or its server had to wait too long for this reader");
}

}  // namespace

// The step that fixes a snapshot's instant. It locks every partition for reading, and each
// partition begins its capture as it unlocks.
class SnapshotReaders::BeginStep final : public SpanningStep, private Program {
 public:
  BeginStep(SnapshotReaders& readers, uint64_t reader, Duration patience,
            std::function<void(const absl::Status&)> done)
      : readers_(readers), done_(std::move(done)) {
    whole_database = LockMode::kShared;
    access = Access::kScan;
    snapshot = reader;
    terms.patience = patience;
    terms.fails_fast = true;
  }

 private:
  const Program& program() const override { return *this; }
  size_t Run(Buffer& /*buffer*/, ByteBuffer& /*reply*/, size_t /*room*/) const override {
    return 0;
  }
  // This is never called: the step fetches nothing, and its terms set no limits.
  void RefuseAsTooLarge(ByteBuffer& /*reply*/) const override {}
  bool Reserve(size_t /*bytes*/) override { return true; }
  bool ClientHasGone() override { return false; }
  void Finish(std::string_view /*reply*/) override { End(absl::OkStatus()); }
  void Fail(const Failure& failure) override {
    End(absl::AbortedError(std::string(failure.message)));
  }

  void End(const absl::Status& status) {
    done_(status);
    readers_.Drop(this);
  }

  SnapshotReaders& readers_;
  const std::function<void(const absl::Status&)> done_;
};

class SnapshotReaders::PageJob final : public Job {
 public:
  PageJob(SnapshotReaders& readers, const v1::SnapshotRequest& request, PartitionId partition,
          Duration patience, Done done)
      : readers_(readers),
        reader_(request.reader()),
        partition_(partition),
        done_(std::move(done)) {
    // Pages show only what was written before the first page. So once the first has waited for the
    // backups, no page shows a write that could be lost (R5), even in `async`.
    steps_.push_back(
        {.slot = static_cast<Slot>(request.slot()),
         .access = request.page() == 0 ? Access::kScan | Access::kAwaitBackups : Access::kScan});
    terms.patience = patience;
    terms.replies = &unused_;
    PlanRound();
  }

 private:
  void Run(const Step& /*step*/, PartitionKeyspace& keyspace, ByteBuffer& /*reply*/) override {
    absl::Status read = readers_.ReadPage(reader_, partition_, keyspace, response_.emplace());
    if (!read.ok()) response_ = std::move(read);
  }
  void Fail(const Step& /*step*/, const Failure& failure, ByteBuffer& /*reply*/) override {
    response_ = absl::AbortedError(std::string(failure.message));
  }
  void Finish() override {
    if (!response_.ok() || response_->last()) readers_.Forget(reader_, partition_);
    done_(response_);
    readers_.Drop(this);
  }

  SnapshotReaders& readers_;
  const uint64_t reader_;
  const PartitionId partition_;
  const Done done_;
  ByteBuffer unused_;
  absl::StatusOr<v1::SnapshotResponse> response_;
};

SnapshotReaders::SnapshotReaders(const Clock& clock, size_t memory_bytes)
    : clock_(clock),
      max_held_bytes_(memory_bytes / kMemoryLimitDivisor),
      listing_budget_(std::make_shared<CaptureBudget>(max_held_bytes_)) {}

SnapshotReaders::~SnapshotReaders() = default;

template <typename Work>
Work& SnapshotReaders::Keep(std::shared_ptr<Work> work) {
  const std::lock_guard lock(mutex_);
  under_way_.emplace(work.get(), work);
  return *work;
}

void SnapshotReaders::Drop(const void* work) {
  decltype(under_way_)::node_type dropped;  // Freed after the lock is released.
  const std::lock_guard lock(mutex_);
  dropped = under_way_.extract(work);
}

void SnapshotReaders::Begin(JobRunner& node, const v1::BeginSnapshotRequest& request,
                            Duration patience, std::function<void(const absl::Status&)> done) {
  if (request.reader() == 0) return done(absl::InvalidArgumentError("the reader must not be 0"));
  const absl::Status ours = CheckCluster(node.map().get(), request.cluster_id());
  if (!ours.ok()) return done(ours);
  node.Coordinate(
      Keep(std::make_shared<BeginStep>(*this, request.reader(), patience, std::move(done))));
}

void SnapshotReaders::Read(JobRunner& node, const v1::SnapshotRequest& request, Duration patience,
                           Done done) {
  if (request.slot() >= kSlotCount) {
    return done(absl::InvalidArgumentError("there is no such slot"));
  }
  absl::Status admitted = CheckCluster(node.map().get(), request.cluster_id());
  if (!admitted.ok()) return done(admitted);
  const PartitionId partition = node.map()->PartitionOf(static_cast<Slot>(request.slot()));
  if (admitted = Admit(request, partition); !admitted.ok()) {
    Forget(request.reader(), partition);
    return done(admitted);
  }
  node.Submit(
      Keep(std::make_shared<PageJob>(*this, request, partition, patience, std::move(done))));
}

SnapshotReaders::Reader* SnapshotReaders::FindOrAdd(uint64_t reader) {
  if (!readers_.contains(reader) && readers_.size() >= kMaxReaders) return nullptr;
  Reader& found = readers_[reader];
  if (found.budget == nullptr) found.budget = std::make_shared<CaptureBudget>(max_held_bytes_);
  found.heard_at = clock_.Now();
  return &found;
}

bool SnapshotReaders::FixInstant(uint64_t reader, PartitionId partition,
                                 PartitionKeyspace& keyspace) {
  const std::lock_guard lock(mutex_);
  Reader* const found = FindOrAdd(reader);
  if (found == nullptr) return false;
  found->passes[partition] = {.capture = Capture::Begin(keyspace, {}, found->budget)};
  return true;
}

absl::Status SnapshotReaders::Admit(const v1::SnapshotRequest& request, PartitionId partition) {
  const std::lock_guard lock(mutex_);
  if (request.page() == 0 && !request.begun()) {
    Reader* const reader = FindOrAdd(request.reader());
    if (reader == nullptr) {
      return absl::AbortedError(
          absl::StrCat("the server is being read for ", kMaxReaders, " other snapshots"));
    }
    reader->passes.try_emplace(partition);
  }
  const auto reader = readers_.find(request.reader());
  if (reader == readers_.end() || !reader->second.passes.contains(partition))
    return UnknownReader();
  reader->second.heard_at = clock_.Now();
  Pass& pass = reader->second.passes.at(partition);
  if (pass.next_page++ == request.page()) return pass.capture.status();
  constexpr char kOutOfOrder[] = "a reader must ask for the pages of a partition in order";
  // A late message of an earlier Begin may have started the pass again.
  return request.begun() ? absl::AbortedError(kOutOfOrder)
                         : absl::InvalidArgumentError(kOutOfOrder);
}

absl::Status SnapshotReaders::ReadPage(uint64_t reader, PartitionId partition,
                                       PartitionKeyspace& keyspace,
                                       v1::SnapshotResponse& response) {
  std::unique_lock lock(mutex_);
  const auto found = readers_.find(reader);
  if (found == readers_.end() || !found->second.passes.contains(partition)) return UnknownReader();
  Pass& pass = found->second.passes.at(partition);
  if (!pass.capture.ok()) return pass.capture.status();
  if (*pass.capture == nullptr) {
    pass.capture = Capture::Begin(keyspace, {}, found->second.budget);
  }
  const std::shared_ptr<Capture> capture = *pass.capture;
  lock.unlock();
  return capture->ReadPage(keyspace, response);
}

void SnapshotReaders::Forget(uint64_t reader, PartitionId partition) {
  std::map<PartitionId, Pass>::node_type forgotten;  // Freed after the lock is released.
  const std::lock_guard lock(mutex_);
  const auto found = readers_.find(reader);
  if (found == readers_.end()) return;
  forgotten = found->second.passes.extract(partition);
  if (found->second.passes.empty()) readers_.erase(found);
}

void SnapshotReaders::Sweep() {
  std::vector<std::shared_ptr<Capture>> dropped;  // Freed after the lock is released.
  const std::lock_guard lock(mutex_);
  for (auto next = readers_.begin(); next != readers_.end();) {
    const bool silent = clock_.Now() - next->second.heard_at > kMaxSilence;
    for (auto& [partition, pass] : next->second.passes) {
      if (!pass.capture.ok() || *pass.capture == nullptr) continue;
      absl::Status status = (*pass.capture)->status();
      if (silent || !status.ok()) dropped.push_back(*pass.capture);
      if (!status.ok()) pass.capture = std::move(status);
    }
    next = silent ? readers_.erase(next) : std::next(next);
  }
}

}  // namespace thermos

#include "cacheserver/kv/kv_backend.h"

#include <algorithm>
#include <list>
#include <utility>

#include "cacheserver/kv/kv_operations.h"
#include "cacheserver/kv/kv_recording.h"
#include "common/base/limits.h"

namespace thermos {
namespace {

constexpr Failure kResultsTooLarge{
    Failure::Kind::kTryAgain,
    "the batch's results have passed 64 MiB, or what the server's memory allows; try again"};
constexpr Failure kNoRoomForResults{Failure::Kind::kTryAgain, kNoRoomForClients};
constexpr size_t kMaxSpareJobs = 64;

class NodeKvBackend;

// A response leaves whole, so each further round asks for room for all results so far and more.
class BatchJob final : public Job {
 public:
  explicit BatchJob(NodeKvBackend& backend) : backend_(backend) {}

  void Start(KvBatch& batch, std::list<BatchJob>::iterator place);

 private:
  void Run(const Step& step, PartitionKeyspace& keyspace, ByteBuffer& reply) override;
  // Its result is short.
  size_t RunBuffered(const Step& step, Buffer& buffer, ByteBuffer& reply,
                     size_t /*room*/) override {
    const size_t start = reply.size();
    RunBufferedOperation(*static_cast<const OperationView*>(step.request), buffer, reply);
    return reply.size() - start;
  }
  void Fail(const Step& /*step*/, const Failure& failure, ByteBuffer& reply) override {
    AppendFailure(failure, reply);
  }
  bool ClientHasGone() const override { return batch_->CallerHasGone(); }
  void OnRan() override { batch_->OnRan(); }
  void Finish() override;

  void Submit(size_t reply_room);
  void RefuseRest(const Failure& failure);
  void Record();
  void Answer();

  NodeKvBackend& backend_;
  std::list<BatchJob>::iterator place_;
  KvBatch* batch_ = nullptr;
  RefusedSlots refused_slots_;
};

class NodeKvBackend final : public KvBackend {
 public:
  NodeKvBackend(JobRunner& node, net::Scheduler& scheduler, const net::ClientMemory& memory,
                Diagnostics& diagnostics)
      : node(node), scheduler(scheduler), memory(memory), diagnostics(diagnostics) {}

  void Run(KvBatch& batch) override {
    if (first_map == nullptr) first_map = node.map();
    if (first_map == nullptr) {
      batch.RefuseAll(v1::Error::CLUSTER_DOWN, kNotJoined.message);
    } else if (batch.cluster_id() != 0 && ClusterId{batch.cluster_id()} != first_map->cluster_id) {
      batch.RefuseAll(v1::Error::WRONG_CLUSTER,
                      "the server at this address belongs to another cluster");
    } else {
      if (spare_.empty()) spare_.emplace_back(*this);
      busy_.splice(busy_.begin(), spare_, spare_.begin());
      return busy_.front().Start(batch, busy_.begin());
    }
    batch.OnAnswered();
  }

  void Recycle(std::list<BatchJob>::iterator job) {
    if (spare_.size() == kMaxSpareJobs) spare_.pop_back();
    spare_.splice(spare_.begin(), busy_, job);
  }

  JobRunner& node;
  net::Scheduler& scheduler;
  const net::ClientMemory& memory;
  Diagnostics& diagnostics;
  std::shared_ptr<const ClusterMap>
      first_map;  // Never changes once it is set, so any loop may read it.

 private:
  std::list<BatchJob> busy_;
  std::list<BatchJob> spare_;
};

void BatchJob::Start(KvBatch& batch, std::list<BatchJob>::iterator place) {
  batch_ = &batch;
  place_ = place;
  for (const OperationView& operation : batch.operations()) {
    PlanOperation(operation, steps_.emplace_back());
  }
  terms.replies = &batch.results();
  terms.max_reply_bytes = backend_.memory.largest_bytes();
  terms.max_write_bytes = kMaxMessageBytes;
  terms.refused_slots = batch.skip_recovering() ? &refused_slots_ : nullptr;
  PlanRound();
  Submit(backend_.memory.allowance_bytes());
}

void BatchJob::Submit(size_t reply_room) {
  terms.reply_room = reply_room;
  terms.patience = batch_->deadline() - backend_.scheduler.Now();
  // A round that leaves out pending steps is followed by another.
  terms.wants_on_ran = std::to_address(round().end()) == std::to_address(steps_.end());
  backend_.node.Submit(*this);
}

void BatchJob::Run(const Step& step, PartitionKeyspace& keyspace, ByteBuffer& reply) {
  RunOperation(*static_cast<const OperationView*>(step.request), *backend_.first_map, keyspace,
               reply);
}

void BatchJob::Finish() {
  if (!PlanRound()) return Answer();
  const size_t held = batch_->results().size();
  const size_t needed = std::min<size_t>(round().front().reply_bytes, terms.max_reply_bytes);
  if (held > kMaxBatchResultBytes || held + needed > terms.max_reply_bytes) {
    return RefuseRest(kResultsTooLarge);
  }
  const size_t limit = std::min(kMaxBatchResultBytes, terms.max_reply_bytes);
  const size_t room = std::max(needed, std::min(std::max(held, kMiB), limit - held));
  net::AwaitRoom(
      backend_.scheduler, [this] { return batch_->deadline(); },
      [this, bytes = held + room] { return batch_->Reserve(bytes); },
      [this, room](bool has_room) {
        // A batch may take thousands of rounds, which must not nest.
        has_room ? backend_.scheduler.Defer([this, room] { Submit(room); })
                 : RefuseRest(kNoRoomForResults);
      });
}

void BatchJob::RefuseRest(const Failure& failure) {
  ByteBuffer& results = batch_->results();
  for (Step& step : steps_) {
    if (step.outcome != Step::Outcome::kPending) continue;
    step.reply_begin = results.size();
    AppendFailure(failure, results);
    step.reply_bytes = results.size() - step.reply_begin;
  }
  Answer();
}

void BatchJob::Record() {
  CommandRecorder recorder(backend_.diagnostics, backend_.scheduler, backend_.node.map().get());
  const std::string_view results = batch_->results().view();
  const std::string_view caller = batch_->caller_address();
  for (const Step& step : steps_) {
    RecordOperation(*static_cast<const OperationView*>(step.request),
                    results.substr(step.reply_begin, step.reply_bytes), step.ran_for, caller,
                    recorder);
  }
}

// Results are mostly written once each, and in order.
void BatchJob::Answer() {
  Record();
  KvBatch& batch = *batch_;
  size_t end = 0;
  const bool in_order = std::ranges::all_of(steps_, [&end](const Step& step) {
    return std::exchange(end, end + step.reply_bytes) == step.reply_begin;
  });
  if (!in_order || end != batch.results().size()) {
    const ByteBuffer written = std::exchange(batch.results(), {});
    for (const Step& step : steps_) {
      batch.results().Append(written.view().substr(step.reply_begin, step.reply_bytes));
    }
  }
  ClearSteps();
  refused_slots_.clear();
  backend_.Recycle(place_);
  batch.OnAnswered();
}

}  // namespace

std::unique_ptr<KvBackend> NewKvBackend(JobRunner& node, net::Scheduler& scheduler,
                                        const net::ClientMemory& memory, Diagnostics& diagnostics) {
  return std::make_unique<NodeKvBackend>(node, scheduler, memory, diagnostics);
}

}  // namespace thermos

#include "common/rpc/kv_service.h"

#include <algorithm>
#include <atomic>
#include <deque>
#include <thread>
#include <unordered_map>

#include "common/kv/operation.h"

namespace thermos::rpc {
namespace {

using Kind = v1::Operation::KindCase;
using net::ClientMemory;

// How long a batch may wait, unless its call has an earlier deadline. It outlasts several
// failovers.
constexpr Duration kLongestBatchWait = std::chrono::seconds(10);
// A batch is answered this long before its deadline, so that the caller gets the cause and not just
// DEADLINE_EXCEEDED.
constexpr Duration kReplyMargin = std::chrono::milliseconds(100);
// Enough that a stream does not wait for the backups' round trip.
constexpr size_t kMaxBatchesPerStream = 16;
// A stream whose caller leaves more than this unread starts no further batch.
constexpr size_t kMaxUnsentBytes = kMiB;
constexpr size_t kMaxSpareBatches = 64;
// What a call takes beyond its messages, here and in nghttp2.
constexpr size_t kBytesPerCall = 2 * kKiB;
// Long enough for calls that clients sent before they heard of a drain, and for small replies.
constexpr Duration kQuietTime = std::chrono::milliseconds(100);

struct KvMethod {
  const char* path;
  Kind kind = Kind::KIND_NOT_SET;  // Of a method that takes one operation.
  bool streams = false;
};

constexpr KvMethod kKvMethods[] = {{"/thermos.v1.Kv/Get", Kind::kGet},
                                   {"/thermos.v1.Kv/Put", Kind::kPut},
                                   {"/thermos.v1.Kv/Delete", Kind::kDelete},
                                   {"/thermos.v1.Kv/Increment", Kind::kIncrement},
                                   {"/thermos.v1.Kv/Expire", Kind::kExpire},
                                   {"/thermos.v1.Kv/Pin", Kind::kPin},
                                   {"/thermos.v1.Kv/Scan", Kind::kScan},
                                   {"/thermos.v1.Kv/Batch"},
                                   {.path = "/thermos.v1.Kv/Pipeline", .streams = true}};

class KvCall;

struct ServedBatch final : KvBatch {
  std::string_view caller_address() const override;
  Instant deadline() const override { return answer_by; }
  bool CallerHasGone() const override;
  bool Reserve(size_t bytes) override;
  void OnRan() override;
  void OnAnswered() override;

  KvCall* call = nullptr;
  ByteBuffer request;
  Instant answer_by;
  size_t request_bytes = 0;  // With what its operations take.
  size_t result_bytes = 0;
  bool has_run = false;
  bool answered = false;
};

}  // namespace

struct KvService::LoopState {
  ClientMemory& memory;
  std::unique_ptr<KvBackend> backend;
  std::vector<std::unique_ptr<ServedBatch>> spare_batches;
  // Those that are open, or still have batches.
  std::unordered_map<KvCall*, std::shared_ptr<KvCall>> calls;
  uint64_t started_batches = 0;
  bool draining = false;
};

namespace {

class KvCall final : public Call {
 public:
  KvCall(KvService::LoopState& state, const KvMethod& method)
      : Call({.message_bytes = std::min(kMaxMessageBytes, state.memory.largest_bytes())}),
        state_(state),
        method_(method),
        charge_(state.memory, SystemClock()) {}

  bool busy() const { return !batches_.empty() || (!closed() && unsent_bytes() > 0); }
  bool has_gone() const { return has_gone_; }

  bool TryHold(size_t& field, size_t bytes) {
    if (!charge_.TryRaiseTo(HeldBytes() - field + bytes)) return false;
    field = bytes;
    return true;
  }

  // Sends the answers that are next in order, and reads on if it may.
  void Advance() {
    const std::shared_ptr<Call> self = shared_from_this();
    while (!batches_.empty() && batches_.front()->answered) {
      Answer(*batches_.front());
      Recycle(std::move(batches_.front()));
      batches_.pop_front();
    }
    Account();
    if (closed() && batches_.empty()) state_.calls.erase(this);
    if (!method_.streams) return;
    if (state_.draining) {
      end_ = absl::AbortedError("the server is stopping, and ran no batch that it left unanswered");
    }
    if (end_ && batches_.empty()) return Finish(*end_);
    const bool may_start = !end_ && batches_.size() < kMaxBatchesPerStream &&
                           (batches_.empty() || batches_.back()->has_run) &&
                           unsent_bytes() < kMaxUnsentBytes;
    may_start && !awaits_room_ ? ResumeReading() : PauseReading();
  }

 private:
  std::shared_ptr<KvCall> Self() { return std::static_pointer_cast<KvCall>(shared_from_this()); }

  void OnOpened() override {
    state_.calls[this] = Self();
    if (method_.streams) SendHeaders();
    Advance();
  }

  // A message smaller than the flow-control window has arrived already, so there is no use in
  // holding it back.
  bool HasRoomFor(size_t bytes) override {
    progressed_at_ = loop().Now();
    if (bytes < Limits().window_bytes) return true;
    if (TryHold(incoming_bytes_, bytes)) {
      WatchForStall();
      return true;
    }
    if (!method_.streams && !state_.memory.HasRoom()) {
      Refuse();
      return false;
    }
    awaits_room_ = true;
    Account();
    net::AwaitRoom(
        loop(), [end = method_.streams ? Instant::max() : AnswerBy()] { return end; },
        [this, bytes] { return closed() || TryHold(incoming_bytes_, bytes); },
        [this, self = Self()](bool has_room) {
          loop().Defer([this, self, has_room] {
            awaits_room_ = false;
            if (!has_room) return Refuse();
            if (!method_.streams) ResumeReading();
            Advance();
          });
        });
    return false;
  }

  void OnMessage(ByteBuffer& message) override {
    PauseReading();
    incoming_bytes_ = 0;
    const absl::StatusOr<size_t> count =
        method_.kind == Kind::KIND_NOT_SET ? KvBatch::CountOperations(message.view()) : size_t{1};
    if (!count.ok()) return End(count.status());
    ServedBatch& batch = NewBatch();
    batch.request.Swap(message);
    batch.request_bytes = batch.request.size();
    const size_t bytes = batch.request.size() + *count * KvBatch::kBytesPerOperation;
    if (TryHold(batch.request_bytes, bytes)) return Start(batch, /*has_room=*/true);
    Account();
    // A stream can be held back, but a caller can open more calls without end.
    const bool may_wait = method_.streams || state_.memory.HasRoom();
    net::AwaitRoom(
        loop(), [end = may_wait ? batch.answer_by : Instant()] { return end; },
        [this, &batch, bytes] { return TryHold(batch.request_bytes, bytes); },
        [this, &batch](bool has_room) { Start(batch, has_room); });
  }

  void Start(ServedBatch& batch, bool has_room) {
    ++state_.started_batches;
    if (absl::Status parsed =
            batch.Parse(batch.request.view(), method_.kind, role() >= security::Role::kWrite);
        !parsed.ok()) {
      batches_.pop_back();
      return End(std::move(parsed));
    }
    if (!has_room) batch.RefuseAll(v1::Error::TRY_LATER, kNoRoomForClients);
    has_room && !batch.operations().empty() ? state_.backend->Run(batch) : batch.OnAnswered();
  }

  void Answer(ServedBatch& batch) {
    std::string_view response = batch.FinishResponse();
    progressed_at_ = loop().Now();
    if (method_.kind != Kind::KIND_NOT_SET) {
      WireField result;
      WireField inner;
      TakeField(response, result);
      TakeField(result.bytes, inner);
      response = inner.bytes;
      if (v1::Error error; inner.number == v1::Result::kErrorFieldNumber &&
                           error.ParseFromArray(response.data(), response.size())) {
        return FailWith(error);
      }
    }
    Send(response);
    if (!method_.streams) Finish(absl::OkStatus());
  }

  void FailWith(const v1::Error& error) { Finish(StatusOf(error), TrailersOf(error)); }
  void Refuse() { FailWith(ErrorResult(v1::Error::TRY_LATER, kNoRoomForClients).error()); }

  // For a request that is invalid as a whole, or none.
  void End(absl::Status why) {
    if (!method_.streams) {
      FailWith(ErrorResult(v1::Error::INVALID_ARGUMENT, std::string(why.message())).error());
    }
    end_ = std::move(why);
    Advance();
  }

  // The batches before the fault still get their answers.
  void Abort(absl::Status why) override {
    method_.streams ? End(std::move(why)) : Call::Abort(std::move(why));
  }

  void OnReadsDone() override {
    End(method_.streams ? absl::OkStatus() : absl::InvalidArgumentError("the call has no request"));
  }

  void OnSent() override {
    if (charge_.is_large()) progressed_at_ = loop().Now();
    Advance();
  }

  void OnClosed(const absl::Status& /*status*/) override {
    has_gone_ = true;
    Advance();
  }

  Instant AnswerBy() const {
    const Instant now = loop().Now();
    const Duration left = deadline() - now;
    return now + std::min(kLongestBatchWait, left - std::min(left / 4, kReplyMargin));
  }

  ServedBatch& NewBatch() {
    if (state_.spare_batches.empty())
      state_.spare_batches.push_back(std::make_unique<ServedBatch>());
    ServedBatch& batch = *batches_.emplace_back(std::move(state_.spare_batches.back()));
    state_.spare_batches.pop_back();
    batch.call = this;
    batch.answer_by = AnswerBy();
    return batch;
  }

  void Recycle(std::unique_ptr<ServedBatch> batch) {
    if (state_.spare_batches.size() == kMaxSpareBatches ||
        batch->request_bytes + batch->results().size() > ClientMemory::kLittleBytes) {
      return;
    }
    batch->request.Clear();
    batch->result_bytes = 0;
    batch->has_run = batch->answered = false;
    state_.spare_batches.push_back(std::move(batch));
  }

  size_t HeldBytes() const {
    size_t bytes = closed() ? 0 : kBytesPerCall + incoming_bytes_ + unsent_bytes();
    if (awaits_room_) bytes += unread_bytes();
    for (const auto& batch : batches_) bytes += batch->request_bytes + batch->result_bytes;
    return bytes;
  }

  void Account() {
    charge_.Set(HeldBytes());
    if (!closed() && (charge_.is_large() || unsent_bytes() + incoming_bytes_ > 0)) WatchForStall();
  }

  void WatchForStall() {
    if (!stall_timer_) stall_timer_.emplace(loop(), [this] { CheckStall(); });
    if (!stall_timer_->pending()) stall_timer_->RingWithin(std::chrono::seconds(1));
  }

  void CheckStall() {
    const Instant now = loop().Now();
    const bool waits_for_caller = unsent_bytes() > 0 || incoming_bytes_ > 0;
    const size_t progress = unread_bytes() + unsent_bytes();
    if (std::exchange(last_progress_, progress) != progress || !waits_for_caller)
      progressed_at_ = now;
    if (now - progressed_at_ >= ClientMemory::kPatience && state_.memory.IsContended(now)) Cancel();
    Account();
  }

  KvService::LoopState& state_;
  const KvMethod& method_;
  net::ClientCharge charge_;
  std::deque<std::unique_ptr<ServedBatch>> batches_;  // The oldest first.
  size_t incoming_bytes_ = 0;                         // Set aside for the next message.
  bool awaits_room_ = false;                          // Room for the next message.
  std::optional<absl::Status> end_;                   // No further batch starts.
  std::atomic<bool> has_gone_ = false;
  Instant progressed_at_;  // When the caller was last seen to send or to read.
  size_t last_progress_ = 0;
  std::optional<net::Timer> stall_timer_;
};

std::string_view ServedBatch::caller_address() const { return call->caller_address(); }
bool ServedBatch::CallerHasGone() const { return call->has_gone(); }

bool ServedBatch::Reserve(size_t bytes) { return call->TryHold(result_bytes, bytes); }

void ServedBatch::OnRan() {
  has_run = true;
  result_bytes = std::max(result_bytes, results().size());
  call->Advance();
}

void ServedBatch::OnAnswered() {
  answered = true;
  OnRan();
}

}  // namespace

KvService::KvService(ClientMemory& memory, std::vector<std::unique_ptr<KvBackend>> backends) {
  for (std::unique_ptr<KvBackend>& backend : backends) {
    loops_.push_back(std::make_unique<LoopState>(LoopState{memory, std::move(backend)}));
  }
}

KvService::~KvService() = default;

void KvService::AddTo(Server& server) {
  for (const KvMethod& method : kKvMethods) {
    server.Add(method.path, [this, &method](size_t loop) {
      return std::make_shared<KvCall>(*loops_[loop], method);
    });
  }
}

void KvService::Drain(const net::Loops& loops, Instant deadline) {
  std::optional<uint64_t> started_before;
  while (true) {
    uint64_t started = 0;
    bool busy = false;
    for (size_t i = 0; i < loops.size(); ++i) {
      loops[i]->Call([&, &state = *loops_[i]] {
        state.draining = true;
        for (const auto& [address, call] : std::unordered_map(state.calls)) {
          call->Advance();
          busy |= call->busy();
        }
        started += state.started_batches;
      });
    }
    const bool quiet = std::exchange(started_before, started) == started && !busy;
    if (quiet || SystemClock().Now() >= deadline) return;
    std::this_thread::sleep_for(kQuietTime);
  }
}

}  // namespace thermos::rpc

#include "common/rpc/execute_service.h"

#include <algorithm>
#include <optional>
#include <thread>
#include <unordered_map>
#include <utility>

#include "common/kv/batch.h"
#include "common/kv/operation.h"
#include "common/redis/pipeline.h"
#include "common/rpc/execute_codec.h"
#include "common/rpc/kv_methods.h"
#include "common/rpc/subscribe_call.h"

namespace thermos::rpc {
namespace {

using net::ClientMemory;

// What a call takes beyond its messages, here and in nghttp2.
constexpr size_t kBytesPerExecuteCall = 8 * kKiB;
constexpr Duration kExecuteDrainInterval = std::chrono::milliseconds(5);

class ExecuteCall;

}  // namespace

struct ExecuteService::LoopState {
  redis::Port& port;
  std::unique_ptr<redis::Backend> backend;
  // Those whose commands are running.
  std::unordered_map<ExecuteCall*, std::shared_ptr<Call>> running;
};

namespace {

class ExecuteCall final : public Call, private redis::RoundListener {
 public:
  explicit ExecuteCall(ExecuteService::LoopState& state)
      : Call({.message_bytes = state.port.max_request_bytes()}),
        state_(state),
        charge_(state.port.memory(), SystemClock()) {}

 private:
  void OnOpened() override { SendHeaders(); }

  bool HasRoomFor(size_t bytes) override {
    request_bytes_ = kBytesPerExecuteCall + bytes;
    if (!charge_.TryRaiseTo(request_bytes_)) {
      FailWith(ErrorResult(v1::Error::TRY_LATER, kNoRoomForClients).error());
      return false;
    }
    if (charge_.is_large()) WatchForStall();
    return true;
  }

  void OnMessage(ByteBuffer& message) override {
    PauseReading();
    pipeline_.emplace(*state_.backend, state_.port);
    Space database{};
    const absl::StatusOr<size_t> commands =
        WritePipeline(message.view(), pipeline_->input(), database);
    message = {};
    if (!commands.ok()) return Refuse(std::string(commands.status().message()));
    commands_ = *commands;
    session_.emplace(state_.port, caller_address(), "");
    session_->may_be_peer = false;
    session_->caller_role = std::min(role(), security::Role::kAdmin);
    session_->record.database = database;
    session_->record.protocol = resp::Protocol::kResp3;
    state_.running[this] = shared_from_this();
    StartRound();
  }

  void OnReadsDone() override {
    if (commands_ == 0) Refuse("the call has no request");
  }
  void OnClosed(const absl::Status& /*status*/) override { has_gone_ = true; }

  void StartRound() {
    if (!has_gone_ && pipeline_->Prepare(*session_, *this)) {
      request_bytes_ = std::max(request_bytes_, pipeline_->request_bytes() + replies_.size());
      charge_.Set(request_bytes_);
      return pipeline_->StartRound(*session_);
    }
    const auto outcome = ReadOutcome(replies_.view(), commands_, state_.backend->map());
    pipeline_.reset();
    session_.reset();
    replies_ = {};
    if (const auto* const response = std::get_if<v1::ExecuteResponse>(&outcome)) {
      Send(*response);
      Finish(absl::OkStatus());
    } else {
      FailWith(std::get<v1::Error>(outcome));
    }
    charge_.Set(kBytesPerExecuteCall + unsent_bytes());
    if (charge_.is_large()) WatchForStall();
    state_.running.erase(this);
  }

  void OnRoundEnd() override {
    loop().Defer([this, self = shared_from_this()] {
      replies_.Append(pipeline_->FinishRound(*session_));
      StartRound();
    });
  }
  bool Reserve(size_t bytes) override { return charge_.TryRaiseTo(request_bytes_ + bytes); }
  bool ClientHasGone() override { return has_gone_; }

  void Refuse(const std::string& why) {
    FailWith(ErrorResult(v1::Error::INVALID_ARGUMENT, why).error());
  }
  void FailWith(const v1::Error& error) { Finish(StatusOf(error), TrailersOf(error)); }

  // A caller that neither sends nor reads is dropped when others need its memory.
  void WatchForStall() {
    if (!stall_timer_) {
      stall_timer_.emplace(loop(), [this] {
        const size_t progress = unread_bytes() + unsent_bytes();
        const bool is_stuck = std::exchange(last_progress_, progress) == progress && !session_;
        if (is_stuck && state_.port.memory().IsContended(loop().Now())) Cancel();
        if (!closed()) WatchForStall();
      });
    }
    stall_timer_->RingWithin(ClientMemory::kPatience / 2);
  }

  ExecuteService::LoopState& state_;
  net::ClientCharge charge_;
  size_t request_bytes_ = 0;
  size_t commands_ = 0;
  std::optional<redis::Session> session_;
  std::optional<redis::Pipeline> pipeline_;
  ByteBuffer replies_;
  std::atomic<bool> has_gone_ = false;
  std::optional<net::Timer> stall_timer_;
  size_t last_progress_ = 0;
};

}  // namespace

ExecuteService::ExecuteService(
    redis::PortKind kind, ClientMemory& memory, size_t loops,
    const std::function<std::unique_ptr<redis::Backend>(size_t)>& make_backend)
    : port_({.kind = kind}, SystemClock(), memory) {
  while (loops_.size() < loops) {
    loops_.push_back(std::make_unique<LoopState>(LoopState{port_, make_backend(loops_.size())}));
  }
}

ExecuteService::~ExecuteService() = default;

void ExecuteService::AddTo(Server& server) {
  server.Add(kKvExecute.path,
             [this](size_t loop) { return std::make_shared<ExecuteCall>(*loops_[loop]); });
  server.Add(kKvSubscribe.path, [this](size_t loop) {
    return NewSubscribeCall(loops_[loop]->backend->broker(), port_.memory());
  });
}

void ExecuteService::Drain(Instant deadline) const {
  while (port_.client_count() > 0 && SystemClock().Now() < deadline) {
    std::this_thread::sleep_for(kExecuteDrainInterval);
  }
}

}  // namespace thermos::rpc

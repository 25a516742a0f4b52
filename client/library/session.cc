#include "client/library/session.h"

#include <algorithm>
#include <iterator>
#include <utility>
#include <vector>

#include "client/channel/channel.h"
#include "common/rpc/kv_methods.h"

namespace thermos {
namespace {

// The session whose callbacks this thread is running.
thread_local const void* calling_back = nullptr;

RouterOptions RouterOptionsOf(const ClientOptions& options, size_t max_result_bytes) {
  RouterOptions router{.max_pending_operations = options.max_pending_operations,
                       .max_pending_bytes = options.max_pending_bytes,
                       .max_result_bytes = max_result_bytes};
  if (options.mode == ClientOptions::Mode::kProxy) router.proxies = options.masters;
  return router;
}

}  // namespace

Instant DeadlineAfter(Duration timeout) {
  // As good as for ever, and far from overflowing an Instant.
  constexpr Duration kLongestTimeout = std::chrono::years(100);
  return SystemClock().Now() + std::min(timeout, kLongestTimeout);
}

// Not a ClientStream, so that a batch is written from the router's own operations, without a copy.
class Client::Session::PipelineStream final : public rpc::ClientStreamBase {
 public:
  PipelineStream(Session& session, StreamId id) : session_(session), id_(id) {}

 private:
  void OnOpened() override {
    session_.Drive([this](Router& router) { router.OnOpened(id_); });
  }
  void Receive(absl::FunctionRef<bool(Message&)> parse) override {
    v1::BatchResponse response;
    if (!parse(response)) return;
    session_.Drive([&](Router& router) { router.OnResponse(id_, std::move(response)); });
  }
  void Produce(absl::FunctionRef<void(const Message&)> write) override {
    const std::lock_guard lock(session_.mutex_);
    session_.router_.TakeBatch(id_, write);
  }
  void OnClosed(const absl::Status& status) override {
    session_.Drive([&](Router& router) {
      session_.pipelines_.erase(id_);
      if (absl::IsUnauthenticated(status) || absl::IsPermissionDenied(status) ||
          absl::IsAborted(status)) {
        return router.OnRefused(id_, std::string(status.message()));
      }
      router.OnClosed(id_, status.ok() ? "it ended the stream" : std::string(status.message()));
    });
  }

  Session& session_;
  const StreamId id_;
};

Client::Session::Session(const ClientOptions& options, security::Identity identity,
                         size_t max_result_bytes)
    : default_timeout_(options.timeout),
      identity_(std::move(identity)),
      router_(RouterOptionsOf(options, max_result_bytes), SystemClock()),
      execute_sender_(options, identity_, stream_thread_) {
  if (options.mode == ClientOptions::Mode::kRouter) {
    watcher_.emplace(
        options.masters, identity_, stream_thread_, [this](const v1::SlotMap& map) { OnMap(map); },
        [this](const std::string& why) { Drive([&](Router& router) { router.OnNoMap(why); }); });
  }
  ticker_.emplace("thermos-ticker", Router::kTickInterval, [this] {
    if (watcher_) watcher_->Tick();
    Drive([](Router& router) { router.Tick(); });
    CallBackRefused();
    execute_sender_.Tick();
  });
}

void Client::Session::Submit(v1::BatchRequest batch, Timeout timeout, BatchCallback done) {
  const Instant deadline = DeadlineAfter(timeout.value_or(default_timeout_));
  Drive([&](Router& router) { router.Submit(std::move(batch), deadline, std::move(done)); });
}

void Client::Session::Execute(v1::ExecuteRequest request, Timeout timeout,
                              ExecuteSender::Done done) {
  execute_sender_.Submit(
      std::move(request), DeadlineAfter(timeout.value_or(default_timeout_)),
      [this, done = std::move(done)](absl::StatusOr<v1::ExecuteResponse> outcome) {
        RunCallbacks([&] { done(std::move(outcome)); });
      });
}

void Client::Session::OnMap(const v1::SlotMap& map) {
  execute_sender_.OnMap(map);
  Drive([&map](Router& router) { router.OnMap(map); });
}

void Client::Session::Close() {
  ticker_.reset();
  Drive([](Router& router) { router.Shutdown(); });
  execute_sender_.Close();
  stream_thread_.Stop();
  while (CallBackRefused() || execute_sender_.Tick()) {
  }
}

bool Client::Session::InCallback() const { return calling_back == this; }

void Client::Session::Drive(absl::FunctionRef<void(Router&)> call) {
  std::unique_lock lock(mutex_);
  call(router_);
  // What callbacks submit waits until they have returned. So it leaves as one batch, and never
  // recurses.
  if (InCallback()) return;
  RouterActions actions = router_.TakeActions();
  Perform(actions, lock);
  if (actions.finished.empty()) return;
  CallBack(std::move(actions.finished));
}

void Client::Session::CallBack(std::vector<FinishedCall> calls) {
  RunCallbacks([&calls] {
    for (FinishedCall& call : calls) call.done(std::move(call.response));
    calls.clear();
  });
}

// A callback may repeat a call that is refused at once. Running the new callback here would then
// loop for ever, on a thread that other calls need in order to finish. So such refusals wait for
// the next tick.
void Client::Session::RunCallbacks(absl::FunctionRef<void()> run) {
  const void* const outer = std::exchange(calling_back, this);
  run();
  calling_back = outer;

  std::unique_lock lock(mutex_);
  RouterActions actions = router_.TakeActions();
  std::ranges::move(actions.finished, std::back_inserter(refused_));
  Perform(actions, lock);
}

bool Client::Session::CallBackRefused() {
  std::unique_lock lock(mutex_);
  std::vector<FinishedCall> calls = std::exchange(refused_, {});
  lock.unlock();
  if (calls.empty()) return false;
  CallBack(std::move(calls));
  return true;
}

void Client::Session::Perform(RouterActions& actions, std::unique_lock<std::mutex>& lock) {
  const auto find = [this](const std::vector<StreamId>& ids) {
    std::vector<std::shared_ptr<PipelineStream>> found;
    for (const StreamId id : ids) {
      if (pipelines_.contains(id)) found.push_back(pipelines_.at(id));
    }
    return found;
  };
  std::vector<std::pair<std::string, std::shared_ptr<PipelineStream>>> to_open;
  for (RouterActions::Open& open : actions.open) {
    pipelines_[open.stream] = std::make_shared<PipelineStream>(*this, open.stream);
    to_open.emplace_back(std::move(open.address), pipelines_[open.stream]);
  }
  const auto to_close = find(actions.close);
  const auto to_wake = find(actions.wake);
  lock.unlock();

  for (const auto& [address, pipeline] : to_open) {
    rpc::Channel(address, identity_).OpenUntyped(stream_thread_, rpc::kKvPipeline.path, pipeline);
  }
  for (const auto& pipeline : to_close) pipeline->Cancel();
  for (const auto& pipeline : to_wake) pipeline->Wake();
}

}  // namespace thermos

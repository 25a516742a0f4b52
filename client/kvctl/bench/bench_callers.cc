#include "client/kvctl/bench/bench_callers.h"

#include <algorithm>
#include <condition_variable>
#include <memory>
#include <mutex>
#include <optional>
#include <thread>
#include <utility>

#include "common/kv/operation.h"
#include "common/rpc/kv_methods.h"

namespace thermos::kvctl {
namespace {

constexpr rpc::Method<v1::GetRequest, v1::GetResponse> kUnaryGet{"/thermos.v1.Kv/Get"};
constexpr rpc::Method<v1::PutRequest, v1::PutResponse> kUnaryPut{"/thermos.v1.Kv/Put"};

v1::Result FailedResult(const absl::Status& status) {
  return ErrorResult(v1::Error::OUTCOME_UNKNOWN, std::string(status.message()));
}

class UnaryThread {
 public:
  UnaryThread(rpc::Channel server, Duration timeout)
      : server_(std::move(server)), timeout_(timeout) {}

  void Start(v1::BatchRequest batch, Client::BatchCallback done) {
    const std::lock_guard lock(mutex_);
    batch_ = std::move(batch);
    done_ = std::move(done);
    started_.notify_one();
  }

 private:
  void Serve(const std::stop_token& stop) {
    std::unique_lock lock(mutex_);
    while (started_.wait(lock, stop, [this] { return done_ != nullptr; })) {
      const Client::BatchCallback done = std::exchange(done_, nullptr);
      v1::BatchResponse response;
      for (const v1::Operation& operation : batch_.operations()) {
        *response.add_results() = Call(operation);
      }
      done(std::move(response));
    }
  }

  v1::Result Call(const v1::Operation& operation) const {
    v1::Result result;
    if (operation.has_get()) {
      auto got = server_.Call(kUnaryGet, operation.get(), timeout_);
      if (!got.ok()) return FailedResult(got.status());
      *result.mutable_get() = *std::move(got);
    } else {
      auto put = server_.Call(kUnaryPut, operation.put(), timeout_);
      if (!put.ok()) return FailedResult(put.status());
      *result.mutable_put() = *std::move(put);
    }
    return result;
  }

  const rpc::Channel server_;
  const Duration timeout_;
  std::mutex mutex_;
  std::condition_variable_any started_;
  v1::BatchRequest batch_;
  Client::BatchCallback done_;  // Set while a batch waits for the thread.
  std::jthread thread_{[this](const std::stop_token& stop) { Serve(stop); }};
};

// A Pipeline stream with one batch under way at a time. Once it has closed, every batch fails.
class BareStream final : public rpc::ClientStream<v1::BatchResponse, v1::BatchRequest> {
 public:
  void Start(v1::BatchRequest batch, Client::BatchCallback done) {
    std::unique_lock lock(mutex_);
    size_ = batch.operations_size();
    unsent_ = std::move(batch);
    done_ = std::move(done);
    if (closed_) return Fail(lock);
    lock.unlock();
    Wake();
  }

 private:
  bool NextMessage(v1::BatchRequest& message) override {
    const std::lock_guard lock(mutex_);
    message.Swap(&unsent_);
    return !message.operations().empty();
  }

  void OnMessage(v1::BatchResponse&& response) override {
    std::unique_lock lock(mutex_);
    Answer(std::move(response), lock);
  }

  void OnClosed(const absl::Status& status) override {
    std::unique_lock lock(mutex_);
    closed_ = FailedResult(status.ok() ? absl::UnavailableError("the stream has ended") : status);
    Fail(lock);
  }

  void Fail(std::unique_lock<std::mutex>& lock) {
    v1::BatchResponse response;
    for (int i = 0; i < size_; ++i) *response.add_results() = *closed_;
    Answer(std::move(response), lock);
  }

  void Answer(v1::BatchResponse&& response, std::unique_lock<std::mutex>& lock) {
    const Client::BatchCallback done = std::exchange(done_, nullptr);
    lock.unlock();
    if (done) done(std::move(response));
  }

  std::mutex mutex_;
  v1::BatchRequest unsent_;
  int size_ = 0;
  Client::BatchCallback done_;
  std::optional<v1::Result> closed_;
};

struct RoundRobinStreams {
  // Null unless the response is a MOVED to a known server.
  BareStream* Redirection(const v1::BatchResponse& response) const {
    if (response.results().empty()) return nullptr;
    const auto found = std::ranges::find(addresses, response.results(0).error().moved_to());
    return found == addresses.end() ? nullptr : streams[found - addresses.begin()].get();
  }

  std::vector<std::string> addresses;
  std::vector<std::shared_ptr<BareStream>> streams;
  size_t turn = 0;
};

}  // namespace

Caller MakeUnaryCaller(const rpc::Channel& server, Duration timeout) {
  return std::bind_front(&UnaryThread::Start, std::make_shared<UnaryThread>(server, timeout));
}

Caller MakeRoundRobinCaller(rpc::StreamThread& thread, const std::vector<std::string>& addresses,
                            const std::vector<rpc::Channel>& channels) {
  const auto servers = std::make_shared<RoundRobinStreams>();
  servers->addresses = addresses;
  for (const rpc::Channel& channel : channels) {
    servers->streams.push_back(std::make_shared<BareStream>());
    channel.Open(thread, rpc::kKvPipeline, servers->streams.back());
  }
  return [servers](const v1::BatchRequest& batch, Client::BatchCallback done) {
    BareStream& first = *servers->streams[servers->turn++ % servers->streams.size()];
    first.Start(batch, [servers, batch, done = std::move(done)](v1::BatchResponse&& response) {
      BareStream* const second = servers->Redirection(response);
      second != nullptr ? second->Start(batch, done) : done(std::move(response));
    });
  };
}

}  // namespace thermos::kvctl

// A gRPC server with a Kv service on plain maps, for tests with real connections.
#pragma once

#include <condition_variable>
#include <deque>
#include <map>
#include <mutex>
#include <optional>

#include "common/kv/operation.h"
#include "common/rpc/kv_service.h"
#include "common/rpc/server.h"

namespace thermos {

// What one thread gives and another waits for.
template <typename T>
class Mailbox {
 public:
  void Put(T item) {
    const std::lock_guard lock(mutex_);
    items_.push_back(std::move(item));
    filled_.notify_one();
  }
  T Take() {
    std::unique_lock lock(mutex_);
    filled_.wait(lock, [this] { return !items_.empty(); });
    T item = std::move(items_.front());
    items_.pop_front();
    return item;
  }

 private:
  std::mutex mutex_;
  std::condition_variable filled_;
  std::deque<T> items_;
};

// Gets, puts and increments. The key "moved" is refused. A batch that starts with the key "held" is
// left to the test, and so is one with "ran", after which the stream's next batch may start.
class FakeStore {
 public:
  struct Held {
    Duration patience;
    std::function<void(v1::BatchResponse&&)> done;
  };

  void Run(net::Loop& loop, KvBatch& batch) {
    const auto answer = [&batch](const v1::BatchResponse& response) {
      for (const v1::Result& result : response.results()) AppendResult(result, batch.results());
      batch.OnAnswered();
    };
    const std::string_view first_key = batch.operations().front().key;
    if (first_key == "held" || first_key == "ran") {
      held.Put({batch.deadline() - loop.Now(), [post = loop.Poster(), answer](auto&& response) {
                  post(std::bind_front(answer, response));
                }});
      if (first_key == "ran") batch.OnRan();
      return;
    }
    v1::BatchResponse response;
    for (const OperationView& each : batch.operations()) *response.add_results() = Run(each);
    answer(response);
  }

  Mailbox<Held> held;

 private:
  v1::Result Run(const OperationView& operation) {
    const std::lock_guard lock(mutex_);
    const std::string key(operation.key);
    v1::Result result;
    if (key == "moved") {
      result = ErrorResult(v1::Error::MOVED, "it has moved");
      result.mutable_error()->set_moved_to("other:1");
    } else if (operation.kind == v1::Operation::kPut) {
      values_[key] = operation.value;
      result.mutable_put()->set_applied(true);
    } else if (operation.kind == v1::Operation::kIncrement) {
      result.mutable_increment()->set_value(counters_[key] += operation.number);
    } else {
      result.mutable_get()->set_found(values_.contains(key));
      if (values_.contains(key)) result.mutable_get()->set_value(values_[key]);
    }
    return result;
  }

  std::mutex mutex_;
  std::map<std::string, std::string> values_;
  std::map<std::string, int64_t> counters_;
};

// Two loops. Destroying it breaks every connection.
class TestServer {
 public:
  TestServer() = default;
  explicit TestServer(FakeStore& store, size_t max_memory = 1024 * kMiB) : memory(max_memory) {
    std::vector<std::unique_ptr<KvBackend>> backends;
    for (const auto& loop : loops) backends.push_back(std::make_unique<Backend>(store, *loop));
    kv.emplace(memory, std::move(backends)).AddTo(server);
  }
  ~TestServer() {
    for (const auto& loop : loops) loop->Stop();
  }

  HostPort Start(const HostPort& address = {"127.0.0.1", 0}) {
    std::unique_ptr<net::Listener> listener = net::Listener::Bind(address).value();
    HostPort bound = listener->address();
    server.Start(std::move(listener));
    for (const auto& loop : loops) loop->Start("test");
    return bound;
  }

  net::ClientMemory memory{0};
  const net::Loops loops = net::MakeLoops(2);
  std::optional<rpc::KvService> kv;
  rpc::Server server{loops};

 private:
  struct Backend final : KvBackend {
    Backend(FakeStore& store, net::Loop& loop) : store(store), loop(loop) {}
    void Run(KvBatch& batch) override { store.Run(loop, batch); }

    FakeStore& store;
    net::Loop& loop;
  };
};

}  // namespace thermos

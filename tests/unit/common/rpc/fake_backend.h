// A Kv backend for tests with real connections.
#pragma once

#include <condition_variable>
#include <deque>
#include <map>
#include <mutex>
#include <string>

#include "common/kv/operation.h"
#include "common/rpc/kv_service.h"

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

// Gets, puts and increments on a map. The key "moved" is refused, and a batch that starts with the
// key "held" is left to the test.
class FakeBackend {
 public:
  struct Held {
    Duration patience;
    std::function<void(v1::BatchResponse&&)> done;
  };

  void AddTo(rpc::Server& server, size_t max_held_bytes = kMaxClientBytes,
             const Clock& clock = SystemClock()) {
    const auto run = [this](v1::BatchRequest&& batch, Duration patience, auto done) {
      if (KeyOf(batch.operations(0)) == "held") return held.Put({patience, std::move(done)});
      v1::BatchResponse response;
      for (const v1::Operation& operation : batch.operations()) {
        *response.add_results() = Run(operation);
      }
      done(std::move(response));
    };
    rpc::AddKvService(server, run, max_held_bytes, clock);
  }

  Mailbox<Held> held;

 private:
  v1::Result Run(const v1::Operation& operation) {
    const std::lock_guard lock(mutex_);
    const std::string key(KeyOf(operation));
    v1::Result result;
    if (key == "moved") {
      result = ErrorResult(v1::Error::MOVED, "it has moved");
      result.mutable_error()->set_moved_to("other:1");
    } else if (operation.has_put()) {
      values_[key] = operation.put().value();
      result.mutable_put()->set_applied(true);
    } else if (operation.has_increment()) {
      result.mutable_increment()->set_value(counters_[key] += operation.increment().delta());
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

}  // namespace thermos

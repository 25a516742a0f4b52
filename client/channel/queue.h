// What is behind a loop. Private to this folder.
#pragma once

#include <grpcpp/completion_queue.h>

#include <condition_variable>
#include <memory>
#include <mutex>
#include <string>
#include <thread>
#include <unordered_set>
#include <vector>

namespace thermos::rpc {

class StreamDriver;

// Sets up gRPC for the life of the process. Call before any other use of it.
void InitGrpc();

// The tag of a gRPC operation.
class Event {
 public:
  virtual void Happen(bool ok) = 0;

 protected:
  ~Event() = default;
};

// An event that calls a method, which may destroy it.
template <typename Owner>
class MethodEvent final : public Event {
 public:
  MethodEvent(Owner* owner, void (Owner::*method)(bool)) : owner_(owner), method_(method) {}

  void* tag() { return static_cast<Event*>(this); }
  void Happen(bool ok) override { (owner_->*method_)(ok); }

 private:
  Owner* const owner_;
  void (Owner::* const method_)(bool);
};

// A completion queue and its threads. To start an operation on a queue that has shut down aborts
// the process, so operations start only between Enter and Leave. Thread-safe.
class Queue {
 public:
  Queue(std::unique_ptr<grpc::CompletionQueue> events, const std::string& name, int threads);
  ~Queue() { Stop(); }

  grpc::CompletionQueue* events() { return events_.get(); }

  // False once Stop has been called.
  [[nodiscard]] bool Enter();
  void Leave();

  // For a stream that has entered: Stop cancels it, or has been called and this does.
  void Track(StreamDriver& stream);
  void Untrack(StreamDriver& stream);

  // Waits until all have left, and then for the threads.
  void Stop();

 private:
  const std::unique_ptr<grpc::CompletionQueue> events_;
  std::vector<std::thread> threads_;

  std::mutex mutex_;
  std::condition_variable all_left_;
  std::unordered_set<StreamDriver*> streams_;
  int entered_ = 0;
  bool stopping_ = false;
};

}  // namespace thermos::rpc

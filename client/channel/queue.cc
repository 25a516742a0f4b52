#include "client/channel/queue.h"

#include <grpc/grpc.h>

#include <utility>

#include "absl/synchronization/mutex.h"
#include "client/channel/loop.h"
#include "client/channel/stream_driver.h"
#include "common/process/ticker.h"

namespace thermos::rpc {

void InitGrpc() {
  static std::once_flag once;
  std::call_once(once, [] {
    // Debian's Abseil has this debugging aid on, at a tenth of the cost of a unary call.
    absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
    // Never undone, since an unanswered call may outlive its server.
    grpc_init();
  });
}

Queue::Queue(std::unique_ptr<grpc::CompletionQueue> events, const std::string& name, int threads)
    : events_(std::move(events)) {
  for (int i = 0; i < threads; ++i) {
    threads_.emplace_back([this, name] {
      NameThisThread(name);
      void* tag = nullptr;
      bool ok = false;
      while (events_->Next(&tag, &ok)) static_cast<Event*>(tag)->Happen(ok);
    });
  }
}

bool Queue::Enter() {
  const std::lock_guard lock(mutex_);
  if (!stopping_) ++entered_;
  return !stopping_;
}

void Queue::Leave() {
  const std::lock_guard lock(mutex_);
  if (--entered_ == 0 && stopping_) all_left_.notify_one();
}

void Queue::Track(StreamDriver& stream) {
  const std::lock_guard lock(mutex_);
  streams_.insert(&stream);
  if (stopping_) stream.Cancel();
}

void Queue::Untrack(StreamDriver& stream) {
  const std::lock_guard lock(mutex_);
  streams_.erase(&stream);
}

void Queue::Stop() {
  {
    std::unique_lock lock(mutex_);
    if (std::exchange(stopping_, true)) return;
    for (StreamDriver* stream : streams_) stream->Cancel();
    all_left_.wait(lock, [this] { return entered_ == 0; });
  }
  events_->Shutdown();
  for (std::thread& thread : threads_) thread.join();
}

Loop::Loop(std::string_view name, int threads) {
  InitGrpc();
  queue_ = std::make_unique<Queue>(std::make_unique<grpc::CompletionQueue>(), std::string(name),
                                   threads);
}

Loop::~Loop() = default;

void Loop::Stop() { queue_->Stop(); }

}  // namespace thermos::rpc

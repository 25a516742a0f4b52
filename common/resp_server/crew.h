// The threads of a Redis port, and which of them serves a connection.
#pragma once

#include <atomic>
#include <cstddef>
#include <memory>
#include <mutex>
#include <vector>

#include "absl/functional/function_ref.h"
#include "common/base/clock.h"
#include "common/resp_server/server.h"

namespace thermos::resp {

struct PortState;
class Worker;

// The usual ThreadPolicy.
size_t ThreadsFor(double busiest_share, size_t serving, size_t available);

// Keeps connections on no more threads than their load needs. A thread with many finds several
// ready each time it wakes, and has the clients at hand whose replies an acknowledgement frees.
// Thread-safe.
class Crew {
 public:
  static constexpr Duration kReviewInterval = std::chrono::milliseconds(50);

  Crew(PortState& state, int threads, Server::ThreadPolicy policy,
       const Server::BackendFactory& make_backend);
  // Closes the connections and waits until they have ended.
  ~Crew();

  // Where the connection with this serial number belongs now.
  Worker& HomeOf(size_t connection) const {
    return *workers_[connection % serving_.load(std::memory_order_relaxed)];
  }

  // Runs `move`, which may post to any worker, unless the crew is being destroyed. Says if it did.
  bool UnlessStopping(absl::FunctionRef<void()> move);

  // For a port that is draining.
  void EndIdleConnections();

  // Call whenever there is work, so that an idle port needs no timer.
  void Review(Instant now) {
    if (now - reviewed_at_.load(std::memory_order_relaxed) >= kReviewInterval) Resize(now);
  }

 private:
  void Resize(Instant now);

  const Server::ThreadPolicy policy_;
  std::vector<std::unique_ptr<Worker>> workers_;
  std::atomic<size_t> serving_ = 1;
  std::atomic<Instant> reviewed_at_;

  std::mutex mutex_;
  std::vector<Duration> cpu_times_;  // By worker, at the last review.
  bool stopping_ = false;
};

}  // namespace thermos::resp

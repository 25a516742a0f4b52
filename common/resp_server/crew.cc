#include "common/resp_server/crew.h"

#include <algorithm>
#include <asio/post.hpp>
#include <chrono>
#include <utility>

#include "common/resp_server/worker.h"

namespace thermos::resp {
namespace {

// Shares of a core. Above the first, requests begin to queue. Two threads that are below the second
// can be joined without passing the first.
constexpr double kCrowdedShare = 0.6;
constexpr double kSlackShare = 0.25;

}  // namespace

size_t ThreadsFor(double busiest_share, size_t serving, size_t available) {
  if (busiest_share > kCrowdedShare) return std::min(2 * serving, available);
  return busiest_share < kSlackShare ? (serving + 1) / 2 : serving;
}

Crew::Crew(PortState& state, int threads, Server::ThreadPolicy policy,
           const Server::BackendFactory& make_backend)
    : policy_(std::move(policy)), reviewed_at_(state.port.clock().Now()), cpu_times_(threads) {
  for (int i = 0; i < threads; ++i) {
    workers_.push_back(std::make_unique<Worker>(state, *this, make_backend));
  }
}

// Whatever was posted to a worker before this runs ahead of its stop.
Crew::~Crew() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  for (const auto& worker : workers_) worker->Stop();
}

bool Crew::UnlessStopping(absl::FunctionRef<void()> move) {
  const std::lock_guard lock(mutex_);
  if (!stopping_) move();
  return !stopping_;
}

void Crew::EndIdleConnections() {
  for (const auto& worker : workers_) {
    asio::post(worker->io(), [&each = *worker] { each.EndIdleConnections(); });
  }
}

void Crew::Resize(Instant now) {
  const std::lock_guard lock(mutex_);
  const Duration elapsed = now - reviewed_at_.load();
  if (stopping_ || elapsed < kReviewInterval) return;
  reviewed_at_ = now;
  std::chrono::duration<double> busiest{0};
  for (size_t i = 0; i < workers_.size(); ++i) {
    const Duration total = workers_[i]->CpuTime();
    busiest = std::max<decltype(busiest)>(busiest, total - std::exchange(cpu_times_[i], total));
  }
  serving_ = policy_(busiest / elapsed, serving_, workers_.size());
}

}  // namespace thermos::resp

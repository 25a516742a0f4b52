#include "client/kvctl/bench/load/runner.h"

#include <algorithm>
#include <chrono>
#include <deque>
#include <utility>

namespace thermos::kvctl {
namespace {

// These limit how far the other servers may run ahead of a slow one. Without a rate, the queue is
// long enough to cover a time slice of the kernel's scheduler, and too short to shift the servers'
// shares.
constexpr size_t kQueuedBatchesPerConnection = 8;
constexpr size_t kMaxQueuedOperations = size_t{1} << 20;

constexpr Duration kWatchInterval = std::chrono::milliseconds(100);
// Lets a transport with time-outs of its own say more exactly what is wrong.
constexpr Duration kTimeoutGrace = std::chrono::milliseconds(500);

class Runner {
 public:
  Runner(BatchGenerator generator, Transport& transport, const LoadOptions& options,
         const Clock& clock)
      : generator_(std::move(generator)),
        transport_(transport),
        options_(options),
        clock_(clock),
        servers_(transport.layout().servers()),
        max_under_way_(options.clients * options.batches),
        max_queued_(
            std::min(kMaxQueuedOperations / generator_.depth(),
                     options.rate > 0 ? SIZE_MAX : kQueuedBatchesPerConnection * max_under_way_)) {}

  absl::Status Connect() {
    for (const size_t server : generator_.PlaceConnections(options_.clients)) {
      for (size_t i = 0; i < options_.batches; ++i) {
        if (absl::Status status = transport_.Connect(server); !status.ok()) return status;
        servers_[server].free.push_back(sent_batches_.size());
        sent_batches_.emplace_back();
      }
    }
    return absl::OkStatus();
  }

  Measurement Run() {
    start_ = clock_.Now();
    if (options_.duration) end_ = start_ + *options_.duration;
    result_.cut_short = Loop();
    result_.seconds = std::chrono::duration<double>(clock_.Now() - start_).count();
    return std::move(result_);
  }

 private:
  struct TimedBatch {
    Batch batch;
    Instant due;
    Instant sent = Instant::max();  // Instant::max() unless it is under way.
  };
  struct Server {
    std::deque<TimedBatch> queued;
    std::deque<size_t> free;  // Connections, which take turns.
  };

  absl::Status Loop() {
    Instant next_watch = start_;
    for (Instant now = start_; options_.duration || result_.counts.errors == 0;
         now = clock_.Now()) {
      if (absl::Status status = Dispatch(now); !status.ok()) return status;
      const Instant next_due = NextDue();
      if (under_way_ == 0 && next_due == Instant::max()) break;
      if (now >= next_watch) {
        if (absl::Status status = Watch(now); !status.ok()) return status;
        next_watch = now + kWatchInterval;
      }
      const Duration max_wait =
          options_.rate == 0 ? kWatchInterval
                             : std::clamp(next_due - clock_.Now(), Duration(0), kWatchInterval);
      absl::Status polled =
          transport_.Poll(max_wait, result_.counts, [this](size_t number) { Finish(number); });
      if (!polled.ok()) return polled;
    }
    return absl::OkStatus();
  }

  // When the rate calls for another batch; never, if there is no rate or no room for one.
  Instant NextDue() const {
    if (options_.rate == 0 || queued_ >= max_queued_) return Instant::max();
    const double micros =
        1e6 * static_cast<double>(generated_ * generator_.depth()) / options_.rate;
    const Instant due = start_ + Duration(static_cast<int64_t>(micros));
    return due < end_ ? due : Instant::max();
  }

  absl::Status Dispatch(Instant now) {
    if (options_.rate == 0 && now >= end_) return absl::OkStatus();
    for (Server& server : servers_) {
      if (absl::Status status = SendQueued(server); !status.ok()) return status;
    }
    while (options_.rate > 0 ? NextDue() <= now
                             : under_way_ < max_under_way_ && queued_ < max_queued_) {
      std::optional<Batch> batch = generator_.Next();
      if (!batch) break;
      Server& server = servers_[batch->server];
      server.queued.push_back({*std::move(batch), NextDue()});
      ++generated_;
      ++queued_;
      if (absl::Status status = SendQueued(server); !status.ok()) return status;
    }
    return absl::OkStatus();
  }

  absl::Status SendQueued(Server& server) {
    while (!server.queued.empty() && !server.free.empty() && under_way_ < max_under_way_) {
      const size_t connection = server.free.front();
      TimedBatch& timed = sent_batches_[connection] = std::move(server.queued.front());
      server.free.pop_front();
      server.queued.pop_front();
      --queued_;
      ++under_way_;
      timed.sent = clock_.Now();
      if (options_.rate == 0) timed.due = timed.sent;
      if (timed.sent - timed.due > options_.timeout) {
        return absl::DeadlineExceededError(
            "the load has fallen more than --timeout behind; lower --rate");
      }
      if (absl::Status sent = transport_.Send(connection, timed.batch); !sent.ok()) return sent;
    }
    return absl::OkStatus();
  }

  void Finish(size_t connection) {
    const Instant now = clock_.Now();
    TimedBatch& timed = sent_batches_[connection];
    timed.sent = Instant::max();
    servers_[timed.batch.server].free.push_back(connection);
    --under_way_;
    result_.latency_us.Add((now - timed.due).count());
    result_.passed_by_second.resize((now - start_) / std::chrono::seconds(1) + 1);
    const uint64_t passed = result_.counts.passed();
    result_.passed_by_second.back() += passed - std::exchange(counted_, passed);
  }

  absl::Status Watch(Instant now) const {
    if (options_.on_progress) options_.on_progress(result_.counts);
    const auto oldest = std::ranges::min_element(sent_batches_, {}, &TimedBatch::sent);
    if (oldest->sent >= now - options_.timeout - kTimeoutGrace) return absl::OkStatus();
    return absl::DeadlineExceededError("a server has not answered within --timeout");
  }

  BatchGenerator generator_;
  Transport& transport_;
  const LoadOptions& options_;
  const Clock& clock_;
  std::vector<Server> servers_;
  const size_t max_under_way_;
  const size_t max_queued_;
  std::vector<TimedBatch> sent_batches_;  // By connection.
  Instant start_;
  Instant end_ = Instant::max();
  uint64_t generated_ = 0;  // These three count batches.
  size_t queued_ = 0;
  size_t under_way_ = 0;
  uint64_t counted_ = 0;  // The sum of passed_by_second.
  Measurement result_;
};

}  // namespace

absl::StatusOr<Measurement> RunLoad(BatchGenerator generator, Transport& transport,
                                    const LoadOptions& options, const Clock& clock) {
  Runner runner(std::move(generator), transport, options, clock);
  if (absl::Status connected = runner.Connect(); !connected.ok()) return connected;
  return runner.Run();
}

}  // namespace thermos::kvctl

#include "client/kvctl/bench/load/runner.h"

#include <algorithm>
#include <chrono>
#include <deque>
#include <utility>

namespace thermos::kvctl {
namespace {

// How far the load on the other servers may run ahead of a slow one's. Without a rate it is enough
// to ride out a turn of the scheduler, and too little to shift the servers' shares.
constexpr size_t kQueuedBatchesPerConnection = 8;
constexpr size_t kMaxQueuedAccesses = size_t{1} << 20;

constexpr Duration kWatchInterval = std::chrono::milliseconds(100);
// Lets a transport with time-outs of its own say more exactly what is wrong.
constexpr Duration kTimeoutGrace = std::chrono::milliseconds(500);

class Runner {
 public:
  Runner(Dealer dealer, Transport& transport, const Pace& pace, const Clock& clock)
      : dealer_(std::move(dealer)),
        transport_(transport),
        pace_(pace),
        clock_(clock),
        servers_(transport.layout().servers()),
        max_under_way_(pace.clients * pace.batches),
        max_queued_(
            std::min(kMaxQueuedAccesses / dealer_.depth(),
                     pace.rate > 0 ? SIZE_MAX : kQueuedBatchesPerConnection * max_under_way_)) {}

  absl::Status Connect() {
    for (const size_t server : dealer_.PlaceConnections(pace_.clients)) {
      for (size_t i = 0; i < pace_.batches; ++i) {
        if (absl::Status status = transport_.Connect(server); !status.ok()) return status;
        servers_[server].free.push_back(flights_.size());
        flights_.emplace_back();
      }
    }
    return absl::OkStatus();
  }

  Measurement Run() {
    start_ = clock_.Now();
    if (pace_.duration) end_ = start_ + *pace_.duration;
    result_.cut_short = Loop();
    result_.seconds = std::chrono::duration<double>(clock_.Now() - start_).count();
    return std::move(result_);
  }

 private:
  struct Flight {
    Batch batch;
    Instant due;
    Instant sent = Instant::max();  // That, unless it is under way.
  };
  struct Server {
    std::deque<Flight> queued;
    std::deque<size_t> free;  // Connections, which take turns.
  };

  absl::Status Loop() {
    Instant next_watch = start_;
    for (Instant now = start_; pace_.duration || result_.counts.errors == 0; now = clock_.Now()) {
      if (absl::Status status = Dispatch(now); !status.ok()) return status;
      const Instant next_due = NextDue();
      if (under_way_ == 0 && next_due == Instant::max()) break;
      if (now >= next_watch) {
        if (absl::Status status = Watch(now); !status.ok()) return status;
        next_watch = now + kWatchInterval;
      }
      const Duration patience =
          pace_.rate == 0 ? kWatchInterval
                          : std::clamp(next_due - clock_.Now(), Duration(0), kWatchInterval);
      absl::Status polled =
          transport_.Poll(patience, result_.counts, [this](size_t number) { Finish(number); });
      if (!polled.ok()) return polled;
    }
    return absl::OkStatus();
  }

  // When the rate calls for another batch; never, if there is no rate or no room for one.
  Instant NextDue() const {
    if (pace_.rate == 0 || queued_ >= max_queued_) return Instant::max();
    const double micros = 1e6 * static_cast<double>(dealt_ * dealer_.depth()) / pace_.rate;
    const Instant due = start_ + Duration(static_cast<int64_t>(micros));
    return due < end_ ? due : Instant::max();
  }

  absl::Status Dispatch(Instant now) {
    if (pace_.rate == 0 && now >= end_) return absl::OkStatus();
    for (Server& server : servers_) {
      if (absl::Status status = SendQueued(server); !status.ok()) return status;
    }
    while (pace_.rate > 0 ? NextDue() <= now
                          : under_way_ < max_under_way_ && queued_ < max_queued_) {
      std::optional<Batch> batch = dealer_.Next();
      if (!batch) break;
      Server& server = servers_[batch->server];
      server.queued.push_back({*std::move(batch), NextDue()});
      ++dealt_;
      ++queued_;
      if (absl::Status status = SendQueued(server); !status.ok()) return status;
    }
    return absl::OkStatus();
  }

  absl::Status SendQueued(Server& server) {
    while (!server.queued.empty() && !server.free.empty() && under_way_ < max_under_way_) {
      const size_t connection = server.free.front();
      Flight& flight = flights_[connection] = std::move(server.queued.front());
      server.free.pop_front();
      server.queued.pop_front();
      --queued_;
      ++under_way_;
      flight.sent = clock_.Now();
      if (pace_.rate == 0) flight.due = flight.sent;
      if (flight.sent - flight.due > pace_.timeout) {
        return absl::DeadlineExceededError(
            "the load has fallen more than --timeout behind; lower --rate");
      }
      if (absl::Status sent = transport_.Send(connection, flight.batch); !sent.ok()) return sent;
    }
    return absl::OkStatus();
  }

  void Finish(size_t connection) {
    const Instant now = clock_.Now();
    Flight& flight = flights_[connection];
    flight.sent = Instant::max();
    servers_[flight.batch.server].free.push_back(connection);
    --under_way_;
    result_.latency_us.Add((now - flight.due).count());
    result_.passed_by_second.resize((now - start_) / std::chrono::seconds(1) + 1);
    const uint64_t passed = result_.counts.passed();
    result_.passed_by_second.back() += passed - std::exchange(counted_, passed);
  }

  absl::Status Watch(Instant now) const {
    if (pace_.on_progress) pace_.on_progress(result_.counts);
    const auto oldest = std::ranges::min_element(flights_, {}, &Flight::sent);
    if (oldest->sent >= now - pace_.timeout - kTimeoutGrace) return absl::OkStatus();
    return absl::DeadlineExceededError("a server has not answered within --timeout");
  }

  Dealer dealer_;
  Transport& transport_;
  const Pace& pace_;
  const Clock& clock_;
  std::vector<Server> servers_;
  const size_t max_under_way_;
  const size_t max_queued_;
  std::vector<Flight> flights_;  // By connection.
  Instant start_;
  Instant end_ = Instant::max();
  uint64_t dealt_ = 0;  // These three count batches.
  size_t queued_ = 0;
  size_t under_way_ = 0;
  uint64_t counted_ = 0;  // The sum of passed_by_second.
  Measurement result_;
};

}  // namespace

absl::StatusOr<Measurement> RunLoad(Dealer dealer, Transport& transport, const Pace& pace,
                                    const Clock& clock) {
  Runner runner(std::move(dealer), transport, pace, clock);
  if (absl::Status connected = runner.Connect(); !connected.ok()) return connected;
  return runner.Run();
}

}  // namespace thermos::kvctl

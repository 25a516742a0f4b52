// The port that --http_listen opens on either server: /healthz, /readyz and /metrics.
#pragma once

#include <atomic>
#include <memory>
#include <optional>
#include <string_view>

#include "absl/status/status.h"
#include "common/base/clock.h"
#include "common/http/server.h"
#include "common/metrics/page.h"

namespace thermos::http {

// Tells whether a thread still makes its rounds. Thread-safe.
class Pulse {
 public:
  // A restart costs a cacheserver its data, so this is far longer than any round on a busy machine.
  static constexpr Duration kLongestGap = std::chrono::seconds(60);

  explicit Pulse(const Clock& clock) : clock_(clock), last_(clock.Now()) {}

  void Beat() { last_ = clock_.Now(); }
  absl::Status Check() const;

 private:
  const Clock& clock_;
  std::atomic<Instant> last_;
};

// What a program shows. Thread-safe; only WriteMetrics may block. An error's message is shown to
// anyone who asks.
class Monitored {
 public:
  // Fails only if a restart is the cure.
  virtual absl::Status CheckLive() const = 0;
  virtual absl::Status CheckReady() const = 0;
  virtual void WriteMetrics(metrics::Page& page) const = 0;

 protected:
  ~Monitored() = default;
};

// Nothing if --http_listen is empty. A bad value ends the process.
std::optional<HostPort> AddressOrExit(std::string_view flag);

// Null without an address. A failure ends the process. `monitored` and `redis_clients` are used
// until the server is destroyed. `routes` are served too. Where TLS is on, probes and metrics are
// still served without it, because they hold no secret and most scrapers are set up so.
std::unique_ptr<Server> ServeOrExit(const std::optional<HostPort>& address,
                                    metrics::Literal program, const Monitored& monitored,
                                    std::function<size_t()> redis_clients, Routes routes = {});

}  // namespace thermos::http

#include "master/server/port_prober.h"

#include <utility>

namespace thermos {

void PortProber::Probe(const std::string& address, std::function<void(const absl::Status&)> done) {
  if (attempts_.contains(address)) return;
  const auto give_up = [this, address] { End(address, absl::DeadlineExceededError("no answer")); };
  std::unique_ptr<Attempt>& attempt = attempts_[address];
  // Neither member can be moved, and make_unique cannot build an aggregate in place.
  attempt.reset(new Attempt{// NOLINT(modernize-make-unique)
                            {loop_, address, security::Identity()},
                            {loop_, give_up},
                            std::move(done)});
  attempt->socket.set_handler(
      [this, address, &socket = attempt->socket] { End(address, socket.failure()); });
  attempt->timeout.RingWithin(std::chrono::seconds(1));
}

void PortProber::End(const std::string& address, const absl::Status& outcome) {
  const std::unique_ptr<Attempt> attempt = std::move(attempts_.extract(address).mapped());
  attempt->done(outcome);
}

}  // namespace thermos

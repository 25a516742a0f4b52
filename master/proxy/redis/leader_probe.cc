#include "master/proxy/redis/leader_probe.h"

#include <glog/logging.h>

#include <algorithm>
#include <utility>

#include "common/base/resend.h"

namespace thermos::redis {
namespace {

constexpr Duration kPingInterval = std::chrono::milliseconds(100);
constexpr int kMaxSilentIntervals = kSilenceLimit / kPingInterval;

}  // namespace

bool LeaderProbe::Answers(const std::string& address) {
  if (!timer_.pending()) timer_.RingWithin(Duration::zero());
  if (address != address_ || silent_intervals_ < kMaxSilentIntervals) return true;
  LOG_EVERY_T(WARNING, 60)
      << "the leader's Redis port " << address
      << " does not answer, so this master orders its clients' requests itself";
  return false;
}

void LeaderProbe::Ping() {
  if (std::string address = leader_(); address != address_) {
    if (connection_ != nullptr) connection_->Close();
    address_ = std::move(address);
    silent_intervals_ = -1;
  }
  if (address_.empty()) return;
  timer_.RingWithin(kPingInterval);
  silent_intervals_ = std::min(silent_intervals_ + 1, kMaxSilentIntervals);
  if (std::exchange(awaits_pong_, true)) return;
  if (connection_ == nullptr || connection_->broken()) connection_ = connect_(address_);
  connection_->Send(Slot{}, "*1\r\n$4\r\nPING\r\n", 1, *this, 0);
}

void LeaderProbe::OnReply(size_t /*tag*/, std::string_view /*reply*/) {
  awaits_pong_ = false;
  silent_intervals_ = 0;
}

void LeaderProbe::OnLost(size_t /*tag*/, bool sent) {
  awaits_pong_ = false;
  if (!sent && connection_->broken()) silent_intervals_ = kMaxSilentIntervals;
}

}  // namespace thermos::redis

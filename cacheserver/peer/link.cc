#include "cacheserver/peer/link.h"

#include <algorithm>
#include <utility>

#include "common/base/resend.h"
#include "thermos/internal/peer.pb.h"

namespace thermos {
namespace {

// A lease is renewed this many times while it lasts, so that one late answer costs nothing.
constexpr int kRenewalsPerLease = 4;

// A long lease is renewed as often as the default one, because the grants also show that the peer
// is there.
Duration RenewalInterval(Duration lease) {
  return std::min(lease, kDefaultLease) / kRenewalsPerLease;
}

// This many grants take about a second, so a passing delay is not reported.
constexpr int kSlowGrantsToReport = 16;

}  // namespace

Instant Link::granted_until() const {
  const std::lock_guard lock(mutex_);
  return granted_until_;
}

Duration Link::silence() const {
  const std::lock_guard lock(mutex_);
  return silence_;
}

std::optional<Duration> Link::slow_round_trip() const {
  const std::lock_guard lock(mutex_);
  return slow_grants_ == kSlowGrantsToReport ? std::optional(lease_round_trip_) : std::nullopt;
}

bool Link::peer_stays() const {
  const std::lock_guard lock(mutex_);
  return !peer_leaves_ && silence_ < kSilenceLimit;
}

void Link::Tick(Duration elapsed, const Settings& settings) {
  const Duration interval = RenewalInterval(settings.peer_lease());
  const std::lock_guard lock(mutex_);
  silence_ += elapsed;
  until_next_request_ = std::min(until_next_request_, interval) - elapsed;
  if (until_next_request_ > Duration::zero()) return;
  until_next_request_ = interval;
  ask_for_lease_ = true;
}

void Link::OnLeases(const internal::Leases& leases, uint64_t map_version, Instant now,
                    const Settings& settings) {
  const std::lock_guard lock(mutex_);
  peer_leaves_ |= leases.leaving();
  if (leases.has_grant()) {
    const Instant asked_at{Duration(leases.grant().asked_at_us())};
    const Duration lease(leases.grant().lease_us());
    lease_.OnGrant(asked_at, lease, map_version);
    // The peer may not know yet that the lease has been raised.
    until_next_request_ = std::min(until_next_request_, RenewalInterval(lease));
    silence_ = Duration::zero();
    lease_round_trip_ = now - asked_at;
    const bool slow = lease_round_trip_ > lease / 2;
    slow_grants_ = slow ? std::min(slow_grants_ + 1, kSlowGrantsToReport) : 0;
  }
  if (leases.has_asked_at_us()) {
    // A request that is nearly due goes with the grant, which saves a message.
    if (const Duration interval = RenewalInterval(settings.peer_lease());
        until_next_request_ <= interval / 2) {
      ask_for_lease_ = true;
      until_next_request_ = interval;
    }
    // The peer may have had no link yet when it was last asked.
    if (lease_.end() <= now && !lease_.has_unaccepted_grant())
      until_next_request_ = Duration::zero();
    grant_ = Grant{leases.asked_at_us(), settings.peer_lease()};
    granted_until_ = std::max(granted_until_, now + settings.peer_lease());
  }
}

bool Link::TakeLeases(Instant now, internal::Leases& leases) {
  const std::lock_guard lock(mutex_);
  if (std::exchange(ask_for_lease_, false)) leases.set_asked_at_us(now.time_since_epoch().count());
  if (const std::optional<Grant> grant = std::exchange(grant_, std::nullopt)) {
    leases.mutable_grant()->set_asked_at_us(grant->asked_at_us);
    leases.mutable_grant()->set_lease_us(grant->lease.count());
  }
  return std::exchange(memory_news_queued_, false) || leases.has_asked_at_us() ||
         leases.has_grant();
}

void Link::QueueMemoryNews() {
  const std::lock_guard lock(mutex_);
  memory_news_queued_ = true;
}

void Link::OnLeaseStreamBroken() {
  const std::lock_guard lock(mutex_);
  sent_map_version_ = 0;
  ask_for_lease_ = true;
}

void Link::OnPeerHasMap(uint64_t version) {
  uint64_t known = peer_map_version_.load(std::memory_order_relaxed);
  while (known < version && !peer_map_version_.compare_exchange_weak(known, version)) {
  }
}

bool Link::NeedsMap(uint64_t version, uint64_t& sent_version) const {
  return version > std::max(std::exchange(sent_version, version), peer_map_version_.load());
}

}  // namespace thermos

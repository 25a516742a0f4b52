#include "cacheserver/peer/link.h"

#include <algorithm>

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

// A second's worth, which no passing delay brings about.
constexpr int kSlowGrantsToReport = 16;

}  // namespace

void WakeList::Add(ServerId peer, Lane lane) {
  Peers& peers = lanes_[Raw(lane)];
  const std::lock_guard lock(peers.mutex);
  if (std::ranges::count(peers.ids, peer) == 0) peers.ids.push_back(peer);
  peers.empty = false;
}

WakeList::Ids WakeList::Take(Lane lane) {
  Peers& peers = lanes_[Raw(lane)];
  if (peers.empty) return {};
  const std::lock_guard lock(peers.mutex);
  peers.empty = true;
  return std::exchange(peers.ids, {});
}

struct Link::Posted {
  internal::Bulk bulk;
  Instant expires_at;
};

Link::Link(ServerId peer, WakeList& wakes, Instant granted_until)
    : peer_(peer), wakes_(wakes), granted_until_(granted_until) {}

Link::~Link() = default;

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
  awaiting_echo_ = false;  // An echo only paces the log, so a lost one must not stop it.
  for (const Lane lane : kLanes) wakes_.Add(peer_, lane);
}

void Link::OnLeases(const internal::Leases& leases, uint64_t map_version, Instant now,
                    const Settings& settings) {
  const std::lock_guard lock(mutex_);
  peer_leaves_ |= leases.leaving();
  if (leases.has_grant()) {
    const Instant asked_at{Duration(leases.grant().asked_at_us())};
    const Duration lease(leases.grant().lease_us());
    (oldest_offer_ ? latest_offer_ : oldest_offer_) =
        OfferedLease{LeaseEnd(asked_at, lease), map_version};
    // The peer may not know yet that the lease has been raised.
    until_next_request_ = std::min(until_next_request_, RenewalInterval(lease));
    silence_ = Duration::zero();
    lease_round_trip_ = now - asked_at;
    const bool slow = lease_round_trip_ > lease / 2;
    slow_grants_ = slow ? std::min(slow_grants_ + 1, kSlowGrantsToReport) : 0;
  }
  if (leases.has_asked_at_us()) {
    // The peer may have had no link yet when it was last asked.
    if (lease_end() <= now && !oldest_offer_) until_next_request_ = Duration::zero();
    grant_ = Grant{leases.asked_at_us(), settings.peer_lease()};
    granted_until_ = std::max(granted_until_, now + settings.peer_lease());
    wakes_.Add(peer_, Lane::kLease);
  }
}

void Link::AcceptLease(uint64_t applied_version) {
  const std::lock_guard lock(mutex_);
  while (oldest_offer_ && oldest_offer_->map_version <= applied_version) {
    lease_end_ = std::max(lease_end(), oldest_offer_->end);
    oldest_offer_ = std::exchange(latest_offer_, std::nullopt);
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
  wakes_.Add(peer_, Lane::kLease);
}

void Link::QueueLog(PartitionId partition) {
  const std::lock_guard lock(mutex_);
  queued_logs_.push_back(partition);
}

void Link::ReleaseLog() {
  const std::lock_guard lock(mutex_);
  if (queued_logs_.empty() || std::exchange(log_released_, true)) return;
  if (!awaiting_echo_) wakes_.Add(peer_, Lane::kLog);
}

void Link::QueueAck(PartitionId partition, AssignmentKind kind, Epoch epoch, LogPosition position) {
  const std::lock_guard lock(mutex_);
  const auto assignment_of = [](const Ack& ack) { return std::pair(ack.partition, ack.kind); };
  auto ack = std::ranges::lower_bound(acks_, std::pair(partition, kind), {}, assignment_of);
  if (ack == acks_.end() || assignment_of(*ack) != std::pair(partition, kind))
    ack = acks_.emplace(ack);
  *ack = {partition, kind, epoch, position, true};
}

void Link::QueueEcho(uint64_t number) {
  const std::lock_guard lock(mutex_);
  // After a change of way, an older message may arrive behind the one whose echo is awaited.
  echo_ = echo_queued_ ? std::max(echo_, number) : number;
  echo_queued_ = true;
  wakes_.Add(peer_, Lane::kLog);
}

std::optional<Duration> Link::OnEcho(uint64_t number, Instant now) {
  const std::lock_guard lock(mutex_);
  if (!awaiting_echo_ || number != last_number_) return std::nullopt;
  awaiting_echo_ = false;
  if (log_released_) wakes_.Add(peer_, Lane::kLog);
  const Duration round_trip = now - last_sent_at_;
  quickest_round_trip_ = std::min(quickest_round_trip_, round_trip);
  return round_trip - quickest_round_trip_;
}

void Link::TakeAcks(internal::LogTraffic& traffic) {
  const std::lock_guard lock(mutex_);
  for (Ack& ack : acks_) {
    if (!std::exchange(ack.queued, false)) continue;
    internal::LogAck& out = *traffic.add_acks();
    out.set_partition(Raw(ack.partition));
    out.set_heir(ack.kind == AssignmentKind::kHeir);
    out.set_epoch(Raw(ack.epoch));
    out.set_position(ack.position);
  }
}

Link::Partitions Link::TakeTraffic(internal::LogTraffic& traffic) {
  const std::lock_guard lock(mutex_);
  if (std::exchange(echo_queued_, false)) traffic.set_echo(echo_);
  if (awaiting_echo_ || !std::exchange(log_released_, false)) return {};
  // In a swap the peer follows a log twice, as backup and as heir. Each turn at a log that is cut
  // short queues it again for both, so repeats would double with every message.
  std::ranges::sort(queued_logs_);
  queued_logs_.erase(std::ranges::unique(queued_logs_).begin(), queued_logs_.end());
  return std::exchange(queued_logs_, {});
}

uint64_t Link::NumberMessage(bool more, Instant now) {
  const std::lock_guard lock(mutex_);
  awaiting_echo_ = !more;
  log_released_ |= more;
  last_sent_at_ = now;
  return ++last_number_;
}

void Link::Post(internal::Bulk bulk, Instant now, Duration lifetime) {
  const std::lock_guard lock(mutex_);
  std::erase_if(posted_, [now](const Posted& posted) { return posted.expires_at < now; });
  posted_.push_back({std::move(bulk), now + lifetime});
  wakes_.Add(peer_, Lane::kBulk);
}

bool Link::TakeBulk(internal::Bulk& bulk) {
  const std::lock_guard lock(mutex_);
  if (posted_.empty()) return false;
  bulk = std::move(posted_.front().bulk);
  posted_.erase(posted_.begin());
  return true;
}

bool Link::NeedsMap(Lane lane, uint64_t version) {
  const std::lock_guard lock(mutex_);
  const uint64_t sent = std::exchange(sent_map_version_[Raw(lane)], version);
  return version > std::max(sent, peer_map_version_);
}

void Link::OnPeerHasMap(uint64_t version) {
  const std::lock_guard lock(mutex_);
  peer_map_version_ = std::max(peer_map_version_, version);
}

void Link::OnStreamBroken(Lane lane) {
  const std::lock_guard lock(mutex_);
  sent_map_version_[Raw(lane)] = 0;
  if (lane == Lane::kLease) ask_for_lease_ = true;
  if (lane != Lane::kLog) return;
  for (Ack& ack : acks_) ack.queued = true;
  echo_queued_ = true;
  awaiting_echo_ = false;
  wakes_.Add(peer_, Lane::kLog);
}

}  // namespace thermos

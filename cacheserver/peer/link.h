// What a server has to say to one peer, and the leases between the two.
#pragma once

#include <atomic>
#include <mutex>
#include <optional>
#include <utility>
#include <vector>

#include "absl/container/inlined_vector.h"
#include "cacheserver/log/log_buffer.h"
#include "cacheserver/memory/peer_memory.h"
#include "cacheserver/peer/backup_assignment.h"
#include "cacheserver/peer/lane.h"
#include "common/base/clock.h"
#include "common/map/cluster_map.h"

namespace thermos {

namespace internal {
class Bulk;
class Leases;
class LogTraffic;
}  // namespace internal

// When a lease ends for its holder: counted from the asking, less a margin for clocks that run at
// different rates (R6).
inline Instant LeaseEnd(Instant asked_at, Duration lease) { return asked_at + lease * 9 / 10; }

// The streams that have something new to send. Collected under locks, and woken outside them.
class WakeList {
 public:
  using Ids = absl::InlinedVector<ServerId, 8>;

  void Add(ServerId peer, Lane lane);
  Ids Take(Lane lane);

 private:
  struct Peers {
    std::mutex mutex;
    Ids ids;
    std::atomic<bool> empty = true;
  };

  Peers lanes_[std::size(kLanes)];
};

// Thread-safe. Its lock is taken last, so any role may call it.
class Link {
 public:
  // An earlier link to the same peer may have granted a lease that lasts to `granted_until`.
  Link(ServerId peer, WakeList& wakes, Instant granted_until);
  ~Link();

  ServerId peer() const { return peer_; }

  // The lease from the peer. One covers all that this server's map says the two share, because a
  // grant arrives together with any newer map of the granter's.
  Instant lease_end() const { return lease_end_.load(); }
  // No lease to the peer outlasts this.
  Instant granted_until() const;
  // For how long this server has run without a grant from the peer.
  Duration silence() const;
  // The last round trip for a lease, if the last several were all so slow that leases lapse.
  std::optional<Duration> slow_round_trip() const;
  // The peer answers, and has not been told to stop.
  bool peer_stays() const;

  PeerMemory& memory() { return memory_; }
  // News of memory rides on other messages. This sends one on the lease lane for its sake.
  void QueueMemoryNews();

  // Renews the lease when that is due.
  void Tick(Duration elapsed, const Settings& settings);
  // `map_version` is the peer's. That map may depose this server, so a grant counts only from an
  // AcceptLease with roles of that version or later (R6).
  void OnLeases(const internal::Leases& leases, uint64_t map_version, Instant now,
                const Settings& settings);
  void AcceptLease(uint64_t applied_version);
  bool TakeLeases(Instant now, internal::Leases& leases);

  // The partition has log for the peer. It waits for the next ReleaseLog.
  void QueueLog(PartitionId partition);
  void ReleaseLog();
  void QueueAck(PartitionId partition, AssignmentKind kind, Epoch epoch, LogPosition position);
  // The peer's message of this number has been dealt with.
  void QueueEcho(uint64_t number);

  // If that ends a round trip, returns how much longer it took than the quickest.
  std::optional<Duration> OnEcho(uint64_t number, Instant now);

  void TakeAcks(internal::LogTraffic& traffic);
  // Writes the echo, and returns the partitions whose log may go with it. While one message with
  // log is under way the next gathers, so batches grow with the load.
  using Partitions = absl::InlinedVector<PartitionId, 32>;
  Partitions TakeTraffic(internal::LogTraffic& traffic);
  // Numbers a message that has log. With `more`, the next need not wait for it.
  uint64_t NumberMessage(bool more, Instant now);

  // A message that is not sent within `lifetime` may be dropped; its sender repeats it anyway.
  void Post(internal::Bulk bulk, Instant now, Duration lifetime);
  bool TakeBulk(internal::Bulk& bulk);

  // Whether the next message on `lane` must carry map `version`, which then counts as sent.
  bool NeedsMap(Lane lane, uint64_t version);
  void OnPeerHasMap(uint64_t version);

  // Queues again what may have been lost, but for log.
  void OnStreamBroken(Lane lane);

 private:
  struct Ack {
    PartitionId partition{};
    AssignmentKind kind{};
    Epoch epoch{};
    LogPosition position = 0;
    bool queued = false;
  };
  struct Grant {
    int64_t asked_at_us = 0;
    Duration lease{};
  };
  struct OfferedLease {
    Instant end;
    uint64_t map_version = 0;
  };
  struct Posted;

  const ServerId peer_;
  WakeList& wakes_;
  std::atomic<Instant> lease_end_{};
  PeerMemory memory_;

  mutable std::mutex mutex_;
  Instant granted_until_;
  std::optional<Grant> grant_;
  // Not yet accepted. With the latest alone, none would ever be while maps follow one another.
  std::optional<OfferedLease> oldest_offer_;
  std::optional<OfferedLease> latest_offer_;
  bool ask_for_lease_ = false;
  bool memory_news_queued_ = false;
  Duration until_next_request_{0};
  Duration silence_{0};
  Duration lease_round_trip_{0};
  int slow_grants_ = 0;  // In a row.
  bool peer_leaves_ = false;

  Partitions queued_logs_;
  bool log_released_ = false;
  uint64_t last_number_ = 0;
  Instant last_sent_at_{};
  bool awaiting_echo_ = false;
  Duration quickest_round_trip_ = Duration::max();
  std::vector<Ack> acks_;  // The latest for each partition and kind, in that order.
  uint64_t echo_ = 0;
  bool echo_queued_ = false;

  std::vector<Posted> posted_;
  uint64_t peer_map_version_ = 0;
  uint64_t sent_map_version_[std::size(kLanes)] = {};
};

}  // namespace thermos

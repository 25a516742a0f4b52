// What all loops of a server know of one peer: the leases between the two, and its memory.
#pragma once

#include <atomic>
#include <mutex>
#include <optional>

#include "cacheserver/memory/peer_memory.h"
#include "cacheserver/peer/lease.h"
#include "common/map/cluster_map.h"

namespace thermos {

namespace internal {
class Leases;
}

// Thread-safe. What a request reads of it takes no lock.
class Link {
 public:
  // An earlier link to the same peer may have granted a lease that lasts to `granted_until`.
  Link(ServerId peer, Instant granted_until) : peer_(peer), granted_until_(granted_until) {}

  ServerId peer() const { return peer_; }

  // The lease from the peer. One lease covers all roles that the two share by this server's map,
  // because a grant arrives together with any newer map of the granter's.
  Lease& lease() { return lease_; }
  // No lease to the peer outlasts this.
  Instant granted_until() const;
  // For how long this server has run without a grant from the peer.
  Duration silence() const;
  // The round trip of the last lease request, if the last several were all so slow that leases
  // lapse. Otherwise nothing.
  std::optional<Duration> slow_round_trip() const;
  // Whether the peer answers, and has not been told to stop.
  bool peer_stays() const;

  PeerMemory& memory() { return memory_; }
  // Makes the lease lane send a message soon, to carry this server's memory figures. Otherwise they
  // wait for a message that is sent anyway.
  void QueueMemoryNews();

  // Queues a request for a lease when that is due.
  void Tick(Duration elapsed, const Settings& settings);
  // Takes in the peer's grant and its request for a lease. `map_version` is the peer's.
  void OnLeases(const internal::Leases& leases, uint64_t map_version, Instant now,
                const Settings& settings);
  // Writes the queued request and grant. Returns false if the lease lane has nothing to send.
  bool TakeLeases(Instant now, internal::Leases& leases);
  void OnLeaseStreamBroken();

  void OnPeerHasMap(uint64_t version);
  // Whether the next message of a stream must carry map `version`. `sent_version` is the last
  // version sent on that stream, and is set to `version`.
  bool NeedsMap(uint64_t version, uint64_t& sent_version) const;
  bool LeaseStreamNeedsMap(uint64_t version) { return NeedsMap(version, sent_map_version_); }

 private:
  struct Grant {
    int64_t asked_at_us = 0;
    Duration lease{};
  };

  const ServerId peer_;
  Lease lease_;
  PeerMemory memory_;
  std::atomic<uint64_t> peer_map_version_ = 0;
  uint64_t sent_map_version_ = 0;  // For the thread of the lease lane alone.

  mutable std::mutex mutex_;
  Instant granted_until_;
  std::optional<Grant> grant_;
  bool ask_for_lease_ = false;
  bool memory_news_queued_ = false;
  Duration until_next_request_{0};
  Duration silence_{0};
  Duration lease_round_trip_{0};
  int slow_grants_ = 0;  // In a row.
  bool peer_leaves_ = false;
};

}  // namespace thermos

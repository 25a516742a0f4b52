// A cacheserver without its sockets, threads and clock.
#pragma once

#include <memory>

#include "absl/status/status.h"
#include "cacheserver/request/job.h"
#include "common/base/clock.h"
#include "common/map/cluster_map.h"

namespace thermos {

namespace internal {
class Directive;
class Heartbeat;
class PeerMessage;
}  // namespace internal

// A server has two one-way streams to each peer, so that a copy never delays a lease.
enum class Lane { kLog, kBulk };

// How a node reaches out. It holds no lock during these calls, so they may call it back.
class NodeShell {
 public:
  // TakePeerMessage may have something. Call it, whenever the stream is free, until it has not.
  virtual void WakeStream(ServerId peer, Lane lane) = 0;
  // Call Work soon.
  virtual void WakeWorker() = 0;
  // May be dropped.
  virtual void SendHeartbeat(internal::Heartbeat heartbeat) = 0;

 protected:
  ~NodeShell() = default;
};

struct NodeOptions {
  ServerInfo self;
  size_t max_memory_bytes = SIZE_MAX;
};

// Thread-safe, except that Tick and Work each have one caller at a time.
class Node {
 public:
  static constexpr Duration kTickInterval = std::chrono::milliseconds(25);

  Node(NodeOptions options, const Clock& clock, NodeShell& shell);
  ~Node();

  const ServerInfo& self() const;
  // Null until the cluster has formed.
  std::shared_ptr<const ClusterMap> map() const;

  // Runs a client's job. Finish is always called, at the latest a tick after its patience ends.
  void Submit(std::shared_ptr<Job> job);

  // Fails with the reason if the master refuses this server or belongs to another cluster.
  absl::Status OnDirective(const internal::Directive& directive);

  // A stream delivers in order until it breaks. Fails if the message is meant for another server
  // or cluster; the shell then breaks the stream.
  absl::Status OnPeerMessage(internal::PeerMessage message);
  bool TakePeerMessage(ServerId peer, Lane lane, internal::PeerMessage& message);
  // What was taken for this stream may be lost. Call before taking anything for the next one.
  void OnStreamBroken(ServerId peer, Lane lane);

  // Leases, heartbeats and time-outs. Quick. Call every kTickInterval.
  void Tick();

  // A slice of background work: sealing, cleaning, decoding, filling. Call after each tick and
  // WakeWorker, and again while it returns true.
  bool Work();
};

}  // namespace thermos

// The interfaces between a node and the threads and streams that run it.
#pragma once

#include <functional>
#include <map>
#include <string>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "cacheserver/peer/lane.h"

namespace thermos {

namespace internal {
class Heartbeat;
class PeerMessage;
}  // namespace internal

// A shell gives a node its threads: one for each of its loops, one for leases and heartbeats,
// two for the disk, and one for long computations. Only Call and WakeStream may call the node back
// before they return.
class NodeShell {
 public:
  // These two are called on the loop concerned. After WakeStream, the shell takes a message
  // whenever the stream is free, until there is none left.
  virtual void WakeStream(size_t loop, const PeerStreamId& stream) = 0;
  virtual void OnStreamsChanged(size_t loop) = 0;

  // The rest are called on any thread. This one runs `task` on a loop, as part of a turn.
  virtual void Post(size_t loop, std::function<void()> task) = 0;
  // The same, and it waits. Only the disk's threads call it.
  virtual void Call(size_t loop, absl::FunctionRef<void()> task) = 0;
  // Runs `task` where it holds up no loop. It is dropped if the node ends first.
  virtual void Compute(std::function<void()> task) = 0;
  // Call that loop's Work soon.
  virtual void WakeWork(size_t loop) = 0;
  // As WakeStream, for all lease streams.
  virtual void WakeLeases() = 0;
  // Call Tick soon.
  virtual void WakeTicker() = 0;
  // With a disk log: call SaveLog soon, or RunDiskTasks.
  virtual void WakeLogSaver() = 0;
  virtual void WakeDiskTasks() = 0;
  // From Tick. It may be dropped.
  virtual void SendHeartbeat(internal::Heartbeat heartbeat) = 0;

 protected:
  ~NodeShell() = default;
};

// The node's end of some streams to its peers: a loop's, or those for leases. A stream delivers in
// order until it breaks. For the thread that has the streams.
class PeerEndpoint {
 public:
  // The streams that it needs now, each with the peer's address for other cacheservers.
  virtual std::map<PeerStreamId, std::string> Streams() = 0;
  // Fails if the message is meant for another server or cluster; the shell then breaks the stream.
  // May take parts out of the message.
  virtual absl::Status OnPeerMessage(const PeerStreamId& stream,
                                     internal::PeerMessage& message) = 0;
  // False if it has nothing to say.
  virtual bool TakePeerMessage(const PeerStreamId& stream, internal::PeerMessage& message) = 0;
  // What was taken for this stream may be lost. Call before taking anything for the next one.
  virtual void OnStreamBroken(const PeerStreamId& stream) = 0;

 protected:
  ~PeerEndpoint() = default;
};

}  // namespace thermos

// A cacheserver without its sockets, threads and clock.
#pragma once

#include <atomic>
#include <memory>
#include <mutex>
#include <optional>
#include <vector>

#include "absl/status/status.h"
#include "cacheserver/node/waiting_map.h"
#include "cacheserver/peer/lane.h"
#include "cacheserver/replication/disk_gate.h"
#include "cacheserver/request/job.h"
#include "common/base/clock.h"
#include "common/map/cluster_map.h"

namespace thermos {

namespace internal {
class ClusterMap;
class Directive;
class Heartbeat;
class PeerMessage;
}  // namespace internal

class DataDirectory;
class Engine;
class Roles;

// How a node reaches out. It holds no lock during these calls, so they may call it back; all but
// SetLogAlarm.
class NodeShell {
 public:
  // TakePeerMessage may have something. Call it, whenever the stream is free, until it has not.
  virtual void WakeStream(ServerId peer, Lane lane) = 0;
  // Call Work soon.
  virtual void WakeWorker() = 0;
  // Call Tick soon.
  virtual void WakeTicker() = 0;
  // Call OnLogAlarm after `delay`, if there is one, and forget any earlier such request.
  virtual void SetLogAlarm(std::optional<Duration> delay) = 0;
  // With a disk log: call SaveLog soon, or TendDisk.
  virtual void WakeLogSaver() {}
  virtual void WakeDiskKeeper() {}
  // May be dropped.
  virtual void SendHeartbeat(internal::Heartbeat heartbeat) = 0;

 protected:
  ~NodeShell() = default;
};

// Whether a thread has more requests or messages at hand, and will call EndTurn after them.
enum class Turn { kEnds, kGoesOn };

struct NodeOptions {
  ServerInfo self;
  // For blocks and indexes, and for all else that OnResidentBytes shows.
  size_t memory_bytes = SIZE_MAX;
  size_t max_memory_bytes = 0;  // For the whole process. Only reported.
  // Unless the log is off: the directory that `self` names, which must outlive the node.
  WalMode wal = WalMode::kOff;
  DataDirectory* disk = nullptr;
};

// Thread-safe, except that Tick, Work, SaveLog and TendDisk each have one caller at a time.
class Node {
 public:
  static constexpr Duration kTickInterval = std::chrono::milliseconds(25);
  static constexpr Duration kDiskInterval = std::chrono::milliseconds(100);

  Node(NodeOptions options, const Clock& clock, NodeShell& shell);
  ~Node();

  const ServerInfo& self() const { return options_.self; }
  // Null until the cluster has formed.
  std::shared_ptr<const ClusterMap> map() const;

  // For audits. Null until the cluster has formed.
  Roles* roles() const;
  // The state of the roles as the last Work found it, if there are any. Takes no role's lock.
  void Report(internal::Heartbeat& heartbeat) const;
  // Whether the master has lately said that it waits for more servers to form a cluster.
  bool AwaitsForming() const;
  // The servers that it shares a group with, and so needs streams to.
  std::vector<ServerInfo> Peers() const;

  // Runs a client's job. Finish is always called, at the latest by a Work after its patience.
  void Submit(std::shared_ptr<Job> job, Turn turn = Turn::kEnds);
  // Wakes the streams that the turn's jobs and messages have given log or acknowledgements, and
  // then applies the log that is worth it. If this is late, Work does both.
  void EndTurn();

  // Fails with the reason if the master refuses this server or belongs to another cluster.
  absl::Status OnDirective(const internal::Directive& directive);

  // A stream delivers in order until it breaks. Fails if the message is meant for another server
  // or cluster; the shell then breaks the stream. May take parts out of the message. One of the
  // lease lane never waits for a role's lock: a new map in it is left to Work.
  absl::Status OnPeerMessage(internal::PeerMessage& message, Turn turn = Turn::kEnds);
  // A message of the log lane has at most `log_bytes` of log.
  bool TakePeerMessage(ServerId peer, Lane lane, internal::PeerMessage& message,
                       size_t log_bytes = kMessageBytes);
  // What was taken for this stream may be lost. Call before taking anything for the next one.
  void OnStreamBroken(ServerId peer, Lane lane);

  // The size of the process. Call before each tick, where there is one to measure.
  void OnResidentBytes(size_t bytes);
  bool short_of_memory() const;
  // It is a primary in a group that is decoding, and so fetches blocks or is asked for them.
  bool ServesDecode() const;
  // Gives the system what the store keeps for its next allocations.
  void ReleaseSpareMemory();

  // Leases and heartbeats. Never waits for a role's lock. Returns how long until the next is due:
  // kTickInterval, or up to four times that for a server at rest. Earlier does no harm.
  Duration Tick();

  // A slice of background work: sealing, cleaning, decoding, filling, time-outs. Call after each
  // tick and WakeWorker, and again while it returns true.
  bool Work();

  // Sends the log that has gathered.
  void OnLogAlarm();

  // With a disk log, call these every kDiskInterval and when woken. Both wait for the disk.
  // The first writes and syncs the log. The second does a slice of checkpointing, or of reading for
  // a restore; call it again while it returns true.
  void SaveLog();
  bool TendDisk();
  // In place of a last SaveLog.
  absl::Status CloseLog();

  // Asks the master to take this server's roles away. It serves on meanwhile.
  void Leave();
  bool leaving() const { return leaving_; }
  // After Leave: nothing is gained by staying. Either the master says so, or no master is in charge
  // and too few of this server's peers stay for the cluster to go on.
  bool MayGo() const;
  bool HoldsRoles() const;
  // For a server that goes now. Its primaries run nothing more, and jobs that wait fail.
  void EndWaits();

 private:
  absl::Status CheckCluster(ClusterId other) const;
  absl::Status OnLeases(Engine& engine, internal::PeerMessage& message);
  absl::Status Apply(const internal::ClusterMap& proto);
  void SendHeartbeat(Instant now);
  void Stir();

  const NodeOptions options_;
  const Clock& clock_;
  NodeShell& shell_;

  std::mutex join_mutex_;
  std::unique_ptr<Engine> owned_engine_;
  std::atomic<Engine*> engine_ = nullptr;  // Set once, by the first map.
  WaitingMap waiting_map_;

  std::atomic<bool> master_wants_map_ = false;
  std::atomic<bool> has_new_map_ = false;
  std::atomic<bool> leaving_ = false;
  std::atomic<bool> dismissed_ = false;
  std::atomic<Instant> master_heard_at_{};  // One that is in charge of a map.
  std::atomic<Instant> forming_until_{};
  std::atomic<bool> stirred_ =
      false;  // By anything but leases and heartbeats, since the last tick.
  Instant stirred_at_{};
  std::optional<Instant> ticked_at_;
  std::optional<Instant> heartbeat_at_;
};

}  // namespace thermos

// A cacheserver without its sockets, threads and clock.
#pragma once

#include <atomic>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "cacheserver/disk/copy.h"
#include "cacheserver/node/node_loop.h"
#include "cacheserver/pubsub/subscription_table.h"
#include "cacheserver/roles/roles.h"
#include "cacheserver/snapshot/snapshot_readers.h"

namespace thermos {

namespace internal {
class ClusterMap;
class CopyRequest;
class Directive;
}  // namespace internal

class DataDirectory;
class MemoryPlanner;

struct NodeOptions {
  ServerInfo self;  // With at least one loop.
  // For blocks and indexes, and for all else that OnResidentBytes shows.
  size_t memory_bytes = SIZE_MAX;
  size_t max_memory_bytes = 0;  // For the whole process. Only reported.
  // Unless the log is off: the directory that `self` names, which must outlive the node.
  WalMode wal = WalMode::kOff;
  DataDirectory* disk = nullptr;
  size_t log_bytes_per_message = kLogBytesPerMessage;
};

// The node's loops hold the data and run the requests. The node itself has the map, the leases, the
// heartbeats and the disk, and as a PeerEndpoint it has the lease lane. None of that ever waits for
// a loop, except on the disk's threads.
//
// Thread-safe, except that Tick and the lease lane share one thread, and SaveLog and RunDiskTasks
// each have one caller at a time.
class Node final : public PeerEndpoint, private RoleAccess {
 public:
  static constexpr Duration kTickInterval = std::chrono::milliseconds(25);
  static constexpr Duration kDiskInterval = std::chrono::milliseconds(100);
  // Waking up is most of what an idle server does, so after this long its ticks are further apart.
  static constexpr Duration kRestAfter = std::chrono::seconds(1);
  static constexpr Duration kRestingInterval = 4 * kTickInterval;
  // A longer gap between ticks means that this process was paused, which is no fault of its peers.
  static constexpr Duration kMaxTickGap = kRestingInterval;

  Node(NodeOptions options, const Clock& clock, NodeShell& shell);
  ~Node();

  const ServerInfo& self() const { return options_.self; }
  NodeLoop& loop(size_t index) const { return *loops_[index]; }
  SnapshotReaders& snapshots() { return snapshots_; }
  // These two are null until the cluster has formed.
  ServerState* state() const;
  std::shared_ptr<const ClusterMap> map() const;

  // The state of the roles as each loop's last Work found it, if there are any.
  void Report(internal::Heartbeat& heartbeat) const;
  // Whether the master has lately said that it waits for more servers to form a cluster.
  bool AwaitsForming() const;

  // Fails with the reason if the master refuses this server or belongs to another cluster.
  absl::Status OnDirective(const internal::Directive& directive);

  // The first message of any stream to a peer, and the check of the peer's.
  void WriteGreeting(const PeerStreamId& stream, internal::PeerMessage& message) const;
  absl::Status CheckGreeting(const internal::PeerMessage& message) const;

  std::map<PeerStreamId, std::string> Streams() override;
  absl::Status OnPeerMessage(const PeerStreamId& stream, internal::PeerMessage& message) override;
  bool TakePeerMessage(const PeerStreamId& stream, internal::PeerMessage& message) override;
  void OnStreamBroken(const PeerStreamId& stream) override;

  // The size of the process. Call before each tick, where there is one to measure.
  void OnResidentBytes(size_t bytes);
  // Whether this server is a primary in a group that is decoding, and so fetches blocks or is asked
  // for them.
  bool ServesDecode() const;

  // Renews leases and sends heartbeats. Returns the time until the next tick is due, which is
  // kRestingInterval at most. Calling it earlier does no harm.
  Duration Tick();

  // With a disk log, call these every kDiskInterval and when woken. Both wait for the disk.
  // The first writes and syncs the log. The second does a slice of checkpointing, or of reading for
  // a restore; call it again while it returns true.
  void SaveLog();
  bool RunDiskTasks();
  // Call this at the end, instead of a last SaveLog.
  absl::Status CloseLog();

  // Asks the master to take this server's roles away. It serves on meanwhile.
  void Leave() { leaving_ = true; }
  bool leaving() const { return leaving_; }
  // After Leave: whether the server may stop now. Either the master has said so, or no master is in
  // charge and too few of this server's peers stay for the cluster to go on.
  bool MayGo() const;
  bool HoldsRoles() const;
  // Call when the server is about to stop. Its primaries run nothing more, and jobs that wait fail.
  void EndWaits();

 private:
  friend class NodeLoop;
  struct Membership;

  std::map<std::string, SettingChange> TakeSettingChanges();
  MemoryPlanner& planner() const;
  void Visit(size_t loop, absl::FunctionRef<void(Roles&)> visit) override;
  void AskDisk(const Copy& restorer, const internal::CopyRequest& request);
  void WakeAllWork();
  void NoteActivity() { is_active_.store(true, std::memory_order_relaxed); }

  absl::Status CheckCluster(ClusterId other) const;
  absl::Status CheckAddressee(const internal::PeerMessage& message) const;
  absl::Status Apply(const internal::ClusterMap& proto);
  // Checks whom a message is from and for, and takes in its map. After success the node has at
  // least the map that it assumes.
  absl::Status TakeEnvelope(const PeerStreamId& stream, const internal::PeerMessage& message);
  void ApplyPeerState(Link& link, const internal::PeerMessage& message);
  void WriteAddress(ServerId to, internal::PeerMessage& message) const;
  // Completes a message that has its body. `map` must be at least as new as what that assumes.
  void WriteEnvelope(Link& link, const ClusterMap& map, bool with_map,
                     internal::PeerMessage& message) const;
  void SendHeartbeat(Instant now);

  const NodeOptions options_;
  const Clock& clock_;
  NodeShell& shell_;
  SnapshotReaders snapshots_{clock_, options_.memory_bytes};

  SubscriptionTable subscriptions_;
  std::mutex join_mutex_;
  std::unique_ptr<Membership> owned_membership_;
  std::atomic<Membership*> membership_ = nullptr;  // Set once, by the first map.
  std::vector<std::unique_ptr<NodeLoop>> loops_;

  std::mutex setting_changes_mutex_;
  std::map<std::string, SettingChange> setting_changes_;  // By name, for the next heartbeat.
  std::atomic<bool> master_wants_map_ = false;
  std::atomic<bool> has_new_map_ = false;
  std::atomic<bool> leaving_ = false;
  std::atomic<bool> dismissed_ = false;
  std::atomic<Instant> master_heard_at_{};  // From a master that is in charge of a map.
  std::atomic<Instant> forming_until_{};
  std::atomic<bool> is_active_ = false;  // A loop has had work since the last tick.
  Instant active_at_{};
  std::optional<Instant> ticked_at_;
  std::optional<Instant> heartbeat_at_;
};

}  // namespace thermos

// Which servers the master hears from, and what they last said.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "common/base/clock.h"
#include "common/map/cluster_map.h"
#include "thermos/internal/control.pb.h"

namespace thermos {

// What has happened since a server's last heartbeat.
enum class Contact {
  kOpen,
  kClosed,  // Its connections to this master have closed.
  kRefused  // Its port has then refused a connection, or another process has its address.
};

// What the master knows of one run of a server. Times are ServerLiveness::now.
struct ServerRecord {
  ServerInfo info;     // `alive` ends with the time-out, and comes back with the next heartbeat.
  bool heard = false;  // False if it is known only from the map.
  Contact contact = Contact::kOpen;
  Duration closed_at{0};
  Duration last_heard{0};
  Duration timeout{0};                  // The longest failure_timeout that the server may be using.
  std::optional<Duration> returned_at;  // When it last spoke after a long silence.
  // See ServerLiveness::IsAwaited. It is set at most once in each silence.
  std::optional<Duration> awaited_until;

  // From its last heartbeat.
  uint64_t map_version = 0;
  internal::Usage usage;
  internal::DiskReport disk;
  std::map<PartitionId, internal::DecodeReport> decodes;
  std::map<std::pair<PartitionId, ParityRow>, internal::FillReport> fills;
  std::map<PartitionId, internal::FillReport> heir_fills;
  std::map<PartitionId, FillId> handovers;
  std::map<ServerId, Duration> stalls;
  std::map<ServerId, Duration> slow_links;
};

class ServerLiveness {
 public:
  // `timeout` applies until there is a map. `already_connected` says that the servers are connected
  // to this master from the start, as they are to a master that has been standing by.
  ServerLiveness(const Clock& clock, Duration timeout, bool already_connected);

  // How long this master has been running, leaving out its pauses. Never faster than the clock.
  Duration now() const;

  // Marks servers as dead that have been silent for their time-out. Forgets the dead ones that
  // `map`, which may be null, does not list.
  void Tick(const ClusterMap* map);

  void OnDisconnected(ServerId id);
  void OnPortRefused(ServerId id);
  // Marks a server whose port refuses as dead, without waiting for the time-out. A refusal is no
  // proof of death, and must not stop a group. So each of the server's groups in `map` must have k
  // other servers that have been heard since.
  void MarkCrashedServers(const ClusterMap& map);
  // How much longer a lease may run that a server held or granted in the group before
  // MarkCrashedServers marked it dead. Until then only a backup, which knows what it has granted,
  // may take over a partition there (R6).
  Duration LeasesLeft(GroupId group) const;

  // Starts to use the time-out of `map`, which must be newer than any map before it.
  void FollowTimeout(const ClusterMap& map);
  // Adds the servers that only `map` knows, as silent since the master started.
  void AddListedServers(const ClusterMap& map);

  // Records a heartbeat. Fails, and keeps none of its reports, if the sender may not join. A sender
  // that has a role in `map`, which may be null, takes its name back from a server that has none.
  absl::Status OnHeartbeat(const internal::Heartbeat& heartbeat, const ClusterMap* map);

  const std::map<ServerId, ServerRecord>& servers() const { return servers_; }
  const ServerRecord* Find(ServerId id) const;
  // The time from the first heartbeat of this run to the last tick.
  Duration listened() const;
  Duration timeout_changed_at() const { return timeout_changed_at_; }

  // Three degrees of liveness, each of which implies the one before. A server is alive until it has
  // been silent for its time-out. It is recent if it was heard within half of that, and its port
  // does not refuse. It is steady if it is also connected, and has been recent for a whole time-out
  // since any absence. Servers come back from an outage one by one, so only steady ones show that
  // the rest are gone.
  bool IsAlive(ServerId id) const;
  bool IsRecent(ServerId id) const;
  bool IsSteady(ServerId id) const;
  // Whether the server may be about to reconnect: it fell silent together with most others, and one
  // of those has just come back.
  bool IsAwaited(ServerId id) const;

  // What the primary that `map` names last said of its present decode or fill; null if nothing.
  const internal::DecodeReport* DecodeOf(const ClusterMap& map, PartitionId partition) const;
  const internal::FillReport* FillOf(const ClusterMap& map, PartitionId partition,
                                     ParityRow row) const;
  // The same for each fill of the group's move, the heir's last.
  std::vector<const internal::FillReport*> FillsOfMove(const ClusterMap& map, GroupId group) const;
  // Whether the primary that the group's move replaces has said that it serves no more.
  bool HasHandedOver(const ClusterMap& map, GroupId group) const;

 private:
  void DisplaceRivalsOf(const ServerInfo& server, uint64_t map_version, const ClusterMap* map);
  void AwaitThoseSilentSince(Duration since);
  absl::Status CheckRoomFor(const ServerInfo& server) const;
  Duration LongestTimeoutSince(uint64_t map_version) const;

  const Clock& clock_;
  const bool already_connected_;
  Instant last_tick_;
  Duration running_at_last_tick_{0};
  std::optional<Duration> first_heard_;
  std::map<uint64_t, Duration> timeouts_;  // By the first version of the map that has each.
  Duration timeout_changed_at_{0};
  std::map<ServerId, ServerRecord> servers_;
  std::map<GroupId, Duration> leased_until_;
};

}  // namespace thermos

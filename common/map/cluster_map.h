// The cluster map, which says which server has which role. The master stores each version before it
// tells anyone, so a map can be trusted whoever passes it on.
#pragma once

#include <algorithm>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "common/base/clock.h"
#include "common/base/ids.h"
#include "common/base/limits.h"
#include "common/map/eviction.h"
#include "common/map/keyspace_events.h"
#include "common/map/slot.h"

namespace thermos {

enum class SyncMode { kAsync, kSemi, kFull };

// Which moves the master begins: all that balance needs, only those that an operator has asked for,
// or none. A server that is told to stop hands over its roles in every mode.
enum class MoveMode { kAuto, kManual, kPaused };

inline constexpr Duration kDefaultLease = std::chrono::milliseconds(250);
inline constexpr Duration kDefaultSlowlogThreshold = std::chrono::milliseconds(10);
inline constexpr Duration kNeverSlow = Duration::max();

// What an operator can change while the cluster runs.
struct Settings {
  SyncMode sync = SyncMode::kSemi;
  double hot_fraction = 0.1;
  Duration failure_timeout = std::chrono::seconds(1);
  Duration accept_loss_after{0};  // Zero for never.
  Eviction eviction = Eviction::kNone;
  MoveMode moves = MoveMode::kAuto;
  Duration lease = kDefaultLease;
  bool scripts = true;
  KeyspaceEvents keyspace_events;
  bool compression = true;
  Duration slowlog_threshold = kDefaultSlowlogThreshold;

  // The length of the master's lease to a primary without backups. It is shorter than the failure
  // time-out, so it has ended by the time that a silent server is replaced.
  Duration master_lease() const { return failure_timeout * 4 / 5; }
  // The length of a lease between servers. It is short, because a new primary must wait until its
  // predecessor's lease has ended.
  Duration peer_lease() const { return std::min(lease, master_lease()); }
  // How long a script may run. Its loop acknowledges no log records meanwhile, so this must stay
  // well below the failure time-out.
  Duration script_time() const {
    return std::min<Duration>(failure_timeout * 2 / 5, std::chrono::seconds(5));
  }
  // The time between heartbeats. It also paces the retries of a recovery, and the masters' proxies
  // use heartbeats to find silent servers. So it stays short even if the failure time-out is long.
  Duration heartbeat_interval() const {
    return std::min<Duration>(failure_timeout / 10, std::chrono::milliseconds(100));
  }

  bool operator==(const Settings&) const = default;
};

struct ServerInfo {
  ServerId id = ServerId::kNone;
  std::string name;
  std::string address;
  std::string resp_address;  // Empty if RESP is off.
  std::string zone;
  double weight = 1;
  bool alive = true;
  bool leaving = false;         // It has been told to stop, and waits until its roles have moved.
  DiskId disk = DiskId::kNone;  // Set if it has a disk log.
  std::string machine;          // Servers that share it fail together. Empty if it is not known.
  std::string peer_address;     // For other cacheservers. Empty in a map that version 0.1 stored.
  uint32_t loops = 0;           // Its event loops. 0 in a map that version 0.1 stored.

  bool operator==(const ServerInfo&) const = default;
};

// Whether a new primary restores its partition from disks. kWhole needs all of the data, and
// kWhatIsLeft takes whatever can be read.
enum class Restore { kNo, kWhole, kWhatIsLeft };

struct PrimaryRole {
  ServerId server = ServerId::kNone;  // Never vacant; a stopped group names a dead server.
  Epoch epoch = Epoch::kFirst;
  // The holder has taken over and has yet to rebuild the cold blocks. Until then it keeps the
  // backup role that it had in this group.
  bool decoding = false;
  // The holder got the role by a planned move: it had all the data, and its predecessor had stopped
  // serving. This stays set for the whole epoch, because the master does not learn when the
  // takeover ends.
  bool handed_over = false;
  // This stays set for the whole epoch too. `decoding` is set until the holder has read everything.
  Restore restore = Restore::kNo;
  // Commit decisions that were logged before this epoch may be gone, because a loss was accepted
  // (R20). Each new holder inherits the value.
  Epoch lost_before = Epoch::kNone;

  bool restoring() const { return decoding && restore != Restore::kNo; }
  bool operator==(const PrimaryRole&) const = default;
};

struct BackupRole {
  ServerId server = ServerId::kNone;
  // The version of the map that gave the role to this server. When it changes, the holder drops
  // what it has and is filled again.
  FillId fill = FillId::kFounding;
  bool complete = false;

  bool vacant() const { return server == ServerId::kNone; }
  bool operator==(const BackupRole&) const = default;
};

// Whether the role has a holder whose fill is not yet complete.
inline bool IsFilling(const BackupRole& role) { return !role.vacant() && !role.complete; }

// A planned change of a primary, of a backup, or of both. The new holders are filled while the old
// ones serve, and one change of the map then commits it all (R13). Any other change of the group's
// roles cancels it.
struct Move {
  FillId fill{};  // The version of the map that began it.
  // The next primary of `member`: a server outside the group, or one of its backups.
  ServerId heir = ServerId::kNone;
  MemberIndex member{};
  // The next backup of `row`: a server outside the group or, in a swap, the outgoing primary.
  ServerId backup = ServerId::kNone;
  ParityRow row{};
  // The new holders are filled. The outgoing primary stops serving, unless the move is cancelled.
  bool handing_over = false;

  bool operator==(const Move&) const = default;
};

struct Group {
  std::vector<PrimaryRole> primaries;  // By MemberIndex.
  std::vector<BackupRole> backups;     // By ParityRow.
  // Fewer than k servers with complete roles are alive. The roles stay as they were.
  bool stopped = false;
  // Decodes give up the blocks that they cannot rebuild. When all are done, every backup role is
  // vacated, because its parity may include such blocks.
  bool loss_accepted = false;
  std::optional<Move> move;

  bool operator==(const Group&) const = default;
};

bool IsPrimary(const Group& group, ServerId server);
bool IsBackup(const Group& group, ServerId server);
bool HoldsRole(const Group& group, ServerId server);
bool IsDecoding(const Group& group);
bool IsRestoring(const Group& group);

// The servers of this name are to hold no role.
struct Drain {
  std::string server;
  bool forced = false;  // Even if that lowers the protection.

  bool operator==(const Drain&) const = default;
};

// A role that an operator has assigned by hand. It applies whenever a server of this name exists.
struct Placement {
  GroupId group{};
  uint32_t place = 0;  // Members first, then parity rows. For a backup, any row will do.
  std::string server;

  bool operator==(const Placement&) const = default;
};

// The disks that hold a partition's newest copy (R16). Each primary's disk log continues its
// predecessor's. Once a primary has written a checkpoint of its own, the earlier disks are dropped
// from the chain.
struct DiskChain {
  // The epochs that one disk has: from this one up to the next span's.
  struct Span {
    DiskId disk{};
    Epoch first_epoch{};

    bool operator==(const Span&) const = default;
  };

  // Whether the chain alone can rebuild the partition. It can if its first epoch has a checkpoint,
  // or is the partition's first epoch.
  bool whole = false;
  std::vector<Span> spans;  // Oldest first. The last is the primary's.

  // The disk that has the log of `epoch`. kNone for an epoch before the chain.
  DiskId DiskOf(Epoch epoch) const;
  bool IsWholeFrom(Epoch epoch) const { return whole && spans.front().first_epoch == epoch; }

  bool operator==(const DiskChain&) const = default;
};

struct SlotRange {
  Slot first{};
  Slot last{};
};

// Partition p is member p % k of group p / k, and partitions divide the slots evenly, in order.
// The shape, the seed and the block size never change.
struct ClusterMap {
  ClusterId cluster_id = ClusterId::kNone;
  uint64_t version = 0;
  // One secret for all servers, so that a scan's cursor survives a failover. Clients never see it.
  uint64_t hash_seed = 0;
  uint32_t block_bytes = 32 * kKiB;
  // Whether the map is kept in etcd. A master that is set to keep it elsewhere does not take over.
  bool in_etcd = false;
  Settings settings;
  // An earlier, longer failure time-out whose leases the master must still wait out. Zero if there
  // is none.
  Duration former_timeout{0};
  std::vector<ServerInfo> servers;  // Includes the holder of every role.
  std::vector<Group> groups;
  // Operators' requests, which only the master reads. Placements are ordered by group and place.
  std::vector<Drain> drains;
  std::vector<Placement> placements;
  // For each partition whose primary has a disk log.
  std::map<PartitionId, DiskChain> chains;

  uint32_t data_shards() const { return groups.front().primaries.size(); }
  uint32_t parity_shards() const { return groups.front().backups.size(); }
  uint32_t partition_count() const { return groups.size() * data_shards(); }

  PartitionId PartitionOf(Slot slot) const {
    return PartitionId{Raw(slot) * partition_count() / kSlotCount};
  }
  SlotRange SlotsOf(PartitionId partition) const;
  PartitionId PartitionAt(GroupId group, MemberIndex member) const {
    return PartitionId{Raw(group) * data_shards() + Raw(member)};
  }
  GroupId GroupOf(PartitionId partition) const { return GroupId{Raw(partition) / data_shards()}; }
  MemberIndex MemberOf(PartitionId partition) const {
    return MemberIndex{Raw(partition) % data_shards()};
  }

  const Group& group(GroupId id) const { return groups[Raw(id)]; }
  const Group& group(PartitionId partition) const { return group(GroupOf(partition)); }
  const PrimaryRole& primary(PartitionId partition) const {
    return group(partition).primaries[Raw(MemberOf(partition))];
  }

  // Null if the map does not list it.
  const ServerInfo* FindServer(ServerId id) const;
  // The live server that has this disk, if any.
  const ServerInfo* FindHolder(DiskId disk) const;
  // Null if the partition is on no disk.
  const DiskChain* FindChain(PartitionId partition) const;

  // The packed cursor for the page after the one at `from`. `next_position` is what the partition's
  // scan returned, and is 0 at the partition's end. The cursor then moves to the next partition, or
  // is 0 after the last.
  uint64_t CursorAfter(ScanCursor from, uint32_t next_position) const;

  bool operator==(const ClusterMap&) const = default;
};

}  // namespace thermos

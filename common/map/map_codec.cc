#include "common/map/map_codec.h"

#include <algorithm>
#include <chrono>

#include "common/map/map_check.h"

namespace thermos {
namespace {

using std::chrono::milliseconds;

void Encode(const Settings& settings, internal::Settings& proto) {
  proto.set_sync(settings.sync == SyncMode::kAsync  ? internal::Settings::ASYNC
                 : settings.sync == SyncMode::kFull ? internal::Settings::FULL
                                                    : internal::Settings::SEMI);
  proto.set_hot_fraction(settings.hot_fraction);
  proto.set_failure_timeout_ms(settings.failure_timeout / milliseconds(1));
  proto.set_accept_loss_after_ms(settings.accept_loss_after / milliseconds(1));
  if (settings.lease != kDefaultLease) proto.set_lease_ms(settings.lease / milliseconds(1));
  proto.set_no_scripts(!settings.scripts);
  proto.set_no_compression(!settings.compression);
  if (const Duration slow = settings.slowlog_threshold; slow != kDefaultSlowlogThreshold) {
    proto.set_slowlog_threshold_us(slow == kNeverSlow ? -1 : slow.count());
  }
  proto.set_keyspace_events(settings.keyspace_events.ToString());
  proto.set_eviction(static_cast<internal::Settings::Eviction>(settings.eviction));
  proto.set_moves(settings.moves == MoveMode::kAuto     ? internal::Settings::AUTO
                  : settings.moves == MoveMode::kManual ? internal::Settings::MANUAL
                                                        : internal::Settings::PAUSED);
}

Settings Decode(const internal::Settings& proto) {
  constexpr uint64_t kLongestMillis = Duration::max() / milliseconds(1);
  return {
      .sync = proto.sync() == internal::Settings::ASYNC  ? SyncMode::kAsync
              : proto.sync() == internal::Settings::FULL ? SyncMode::kFull
                                                         : SyncMode::kSemi,
      .hot_fraction = proto.hot_fraction(),
      .failure_timeout = milliseconds(proto.failure_timeout_ms()),
      .accept_loss_after = milliseconds(std::min(proto.accept_loss_after_ms(), kLongestMillis)),
      .eviction = static_cast<Eviction>(proto.eviction()),
      .moves = proto.moves() == internal::Settings::AUTO     ? MoveMode::kAuto
               : proto.moves() == internal::Settings::MANUAL ? MoveMode::kManual
                                                             : MoveMode::kPaused,
      .lease = proto.lease_ms() == 0 ? kDefaultLease : milliseconds(proto.lease_ms()),
      .scripts = !proto.no_scripts(),
      .keyspace_events = KeyspaceEvents::Parse(proto.keyspace_events()).value_or(KeyspaceEvents()),
      .compression = !proto.no_compression(),
      .slowlog_threshold = !proto.has_slowlog_threshold_us() ? kDefaultSlowlogThreshold
                           : proto.slowlog_threshold_us() < 0
                               ? kNeverSlow
                               : Duration(proto.slowlog_threshold_us()),
  };
}

void Encode(const Move& move, internal::Move& proto) {
  proto.set_fill(Raw(move.fill));
  proto.set_heir(Raw(move.heir));
  proto.set_member(Raw(move.member));
  proto.set_backup(Raw(move.backup));
  proto.set_row(Raw(move.row));
  proto.set_handing_over(move.handing_over);
}

Move Decode(const internal::Move& proto) {
  return {.fill = FillId{proto.fill()},
          .heir = ServerId{proto.heir()},
          .member = MemberIndex{proto.member()},
          .backup = ServerId{proto.backup()},
          .row = ParityRow{proto.row()},
          .handing_over = proto.handing_over()};
}

void Encode(const Group& group, internal::Group& proto) {
  for (const PrimaryRole& primary : group.primaries) {
    internal::PrimaryRole& role = *proto.add_primaries();
    role.set_server(Raw(primary.server));
    role.set_epoch(Raw(primary.epoch));
    role.set_decoding(primary.decoding);
    role.set_handed_over(primary.handed_over);
    role.set_restore(static_cast<internal::PrimaryRole::Restore>(primary.restore));
    role.set_lost_before(Raw(primary.lost_before));
  }
  for (const BackupRole& backup : group.backups) {
    internal::BackupRole& role = *proto.add_backups();
    role.set_server(Raw(backup.server));
    role.set_fill(Raw(backup.fill));
    role.set_complete(backup.complete);
  }
  proto.set_stopped(group.stopped);
  proto.set_loss_accepted(group.loss_accepted);
  if (group.move) Encode(*group.move, *proto.mutable_move());
}

Group Decode(const internal::Group& proto) {
  Group group{.stopped = proto.stopped(), .loss_accepted = proto.loss_accepted()};
  for (const internal::PrimaryRole& role : proto.primaries()) {
    group.primaries.push_back({ServerId{role.server()}, Epoch{role.epoch()}, role.decoding(),
                               role.handed_over(), static_cast<Restore>(role.restore()),
                               Epoch{role.lost_before()}});
  }
  for (const internal::BackupRole& role : proto.backups()) {
    group.backups.push_back({ServerId{role.server()}, FillId{role.fill()}, role.complete()});
  }
  if (proto.has_move()) group.move = Decode(proto.move());
  return group;
}

void Encode(const DiskChain& chain, internal::DiskChain& proto) {
  proto.set_whole(chain.whole);
  for (const DiskChain::Span& span : chain.spans) {
    internal::DiskChain::Span& entry = *proto.add_spans();
    entry.set_disk(Raw(span.disk));
    entry.set_first_epoch(Raw(span.first_epoch));
  }
}

DiskChain Decode(const internal::DiskChain& proto) {
  DiskChain chain{.whole = proto.whole()};
  for (const internal::DiskChain::Span& span : proto.spans()) {
    chain.spans.push_back({DiskId{span.disk()}, Epoch{span.first_epoch()}});
  }
  return chain;
}

}  // namespace

internal::Server ToProto(const ServerInfo& server) {
  internal::Server proto;
  proto.set_id(Raw(server.id));
  proto.set_name(server.name);
  proto.set_address(server.address);
  proto.set_resp_address(server.resp_address);
  proto.set_zone(server.zone);
  proto.set_weight(server.weight);
  proto.set_alive(server.alive);
  proto.set_leaving(server.leaving);
  proto.set_disk(Raw(server.disk));
  proto.set_machine(server.machine);
  proto.set_peer_address(server.peer_address);
  proto.set_loops(server.loops);
  return proto;
}

internal::ClusterMap ToProto(const ClusterMap& map) {
  internal::ClusterMap proto;
  proto.set_cluster_id(Raw(map.cluster_id));
  proto.set_version(map.version);
  proto.set_hash_seed(map.hash_seed);
  proto.set_block_bytes(map.block_bytes);
  Encode(map.settings, *proto.mutable_settings());
  proto.set_in_etcd(map.in_etcd);
  proto.set_former_timeout_ms(map.former_timeout / milliseconds(1));
  for (const ServerInfo& server : map.servers) *proto.add_servers() = ToProto(server);
  for (const Group& group : map.groups) Encode(group, *proto.add_groups());
  for (const Drain& drain : map.drains) {
    internal::Drain& entry = *proto.add_drains();
    entry.set_server(drain.server);
    entry.set_forced(drain.forced);
  }
  for (const Placement& placement : map.placements) {
    internal::Placement& entry = *proto.add_placements();
    entry.set_group(Raw(placement.group));
    entry.set_place(placement.place);
    entry.set_server(placement.server);
  }
  for (const auto& [partition, chain] : map.chains) {
    internal::DiskChain& entry = *proto.add_chains();
    entry.set_partition(Raw(partition));
    Encode(chain, entry);
  }
  return proto;
}

ServerInfo FromProto(const internal::Server& server) {
  return {.id = ServerId{server.id()},
          .name = server.name(),
          .address = server.address(),
          .resp_address = server.resp_address(),
          .zone = server.zone(),
          .weight = server.weight(),
          .alive = server.alive(),
          .leaving = server.leaving(),
          .disk = DiskId{server.disk()},
          .machine = server.machine(),
          .peer_address = server.peer_address(),
          .loops = server.loops()};
}

absl::StatusOr<ClusterMap> FromProto(const internal::ClusterMap& proto) {
  if (!internal::Settings::Sync_IsValid(proto.settings().sync())) {
    return absl::InvalidArgumentError("the map has a sync mode that this version does not know");
  }
  if (!internal::Settings::Eviction_IsValid(proto.settings().eviction())) {
    return absl::InvalidArgumentError(
        "the map has an eviction policy that this version does not know");
  }
  ClusterMap map{.cluster_id = ClusterId{proto.cluster_id()},
                 .version = proto.version(),
                 .hash_seed = proto.hash_seed(),
                 .block_bytes = proto.block_bytes(),
                 .in_etcd = proto.in_etcd(),
                 .settings = Decode(proto.settings()),
                 .former_timeout = milliseconds(proto.former_timeout_ms())};
  for (const internal::Server& server : proto.servers()) map.servers.push_back(FromProto(server));
  for (const internal::Group& group : proto.groups()) map.groups.push_back(Decode(group));
  for (const internal::Drain& drain : proto.drains()) {
    map.drains.push_back({drain.server(), drain.forced()});
  }
  for (const internal::Placement& placement : proto.placements()) {
    map.placements.push_back({GroupId{placement.group()}, placement.place(), placement.server()});
  }
  for (const internal::DiskChain& chain : proto.chains()) {
    map.chains[PartitionId{chain.partition()}] = Decode(chain);
  }
  if (absl::Status status = CheckMap(map); !status.ok()) return status;
  return map;
}

}  // namespace thermos

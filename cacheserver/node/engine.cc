#include "cacheserver/node/engine.h"

#include <algorithm>
#include <map>
#include <utility>

#include "common/map/map_codec.h"

namespace thermos {

Engine::Engine(const NodeOptions& options, const Clock& clock, NodeShell& shell,
               std::shared_ptr<const ClusterMap> map)
    : shell_(shell),
      roles_(options.self.id, clock, std::move(map)),
      memory_(roles_.resources().pool, options.max_data_bytes),
      log_exchange_(roles_, memory_),
      executor_({roles_, memory_, master_lease_end_}),
      worker_(roles_, memory_) {}

void Engine::Submit(std::shared_ptr<Job> job) {
  executor_.Submit(std::move(job));
  WakeStreams();
}

void Engine::Apply(std::shared_ptr<const ClusterMap> map) {
  roles_.Apply(std::move(map));
  ResumeAndWake();
  shell_.WakeWorker();
}

void Engine::OnMasterLease(Instant end) {
  master_lease_end_ = std::max(master_lease_end_.load(), end);
  ResumeAndWake();
}

void Engine::OnPeerMessage(internal::PeerMessage& message) {
  const std::shared_ptr<const View> view = roles_.view();
  Link* const link = view->FindLink(ServerId{message.from()});
  if (link == nullptr) return;
  link->OnPeerHasMap(message.map_version());
  if (message.has_bulk()) {
    worker_.Deliver(link->peer(), std::move(*message.mutable_bulk()));
    shell_.WakeWorker();
    return;
  }
  const internal::LogTraffic& traffic = message.log();
  link->OnTraffic(traffic, roles_.resources().clock.Now(), view->map->settings);
  log_exchange_.Receive(*link, traffic, [this] { WakeStreams(); });
  ResumeAndWake();
}

bool Engine::TakePeerMessage(ServerId peer, Lane lane, internal::PeerMessage& message) {
  const std::shared_ptr<const View> view = roles_.view();
  Link* const link = view->FindLink(peer);
  if (link == nullptr) return false;
  if (!(lane == Lane::kLog ? log_exchange_.Compose(*link, *message.mutable_log())
                           : link->TakeBulk(*message.mutable_bulk()))) {
    return false;
  }
  // Read after the body was written, so it is at least as new as the map that the body assumes.
  const std::shared_ptr<const ClusterMap> map = roles_.view()->map;
  message.set_cluster_id(Raw(map->cluster_id));
  message.set_from(Raw(roles_.resources().self));
  message.set_to(Raw(peer));
  message.set_map_version(map->version);
  if (link->NeedsMap(lane, map->version)) *message.mutable_map() = ToProto(*map);
  return true;
}

void Engine::OnStreamBroken(ServerId peer, Lane lane) {
  const std::shared_ptr<const View> view = roles_.view();
  Link* const link = view->FindLink(peer);
  if (link == nullptr) return;
  if (lane == Lane::kLog) log_exchange_.Rewind(*link);
  link->OnStreamBroken(lane);
}

void Engine::Tick(Duration elapsed) {
  const std::shared_ptr<const View> view = roles_.view();
  for (const auto& [peer, link] : view->links) link->Tick(elapsed, view->map->settings);
  WakeStreams();
  for (const PartitionId partition : view->primaries) {
    if (const auto primary = roles_.LockPrimary(partition)) primary->log().Tick(elapsed);
  }
  ReserveMemoryForDecodes(*view);
  log_exchange_.Tick();
  ResumeAndWake();
}

// Parity is as large as a group's largest member. Half as much again is for its index.
void Engine::ReserveMemoryForDecodes(const View& view) {
  size_t largest = 0;
  for (const auto& [group, kind] : view.seats) {
    const Locked<Backup> backup = roles_.LockBackup(group, kind);
    if (backup) largest = std::max(largest, backup->parity().bytes());
  }
  memory_.Reserve(Recoveries::kConcurrentDecodes * largest * 3 / 2);
}

bool Engine::Work() {
  const bool more = worker_.Work();
  WakeStreams();
  if (more) ResumeAndWake();
  return more;
}

void Engine::Report(internal::Heartbeat& heartbeat) {
  const std::shared_ptr<const View> view = roles_.view();
  heartbeat.set_cluster_id(Raw(view->map->cluster_id));
  heartbeat.set_map_version(view->map->version);
  worker_.Report(heartbeat);
  ReportHandovers(*view, heartbeat);
  ReportStalls(*view, heartbeat);
  ReportUsage(*view, *heartbeat.mutable_usage());
}

// While a partition is being handed over its clients wait, so every tick counts.
bool Engine::TakeNews() {
  const std::shared_ptr<const View> view = roles_.view();
  return worker_.TakeNews() || std::ranges::any_of(view->primaries, [&](PartitionId partition) {
           const std::optional<Move>& move = view->map->group(partition).move;
           return move && move->handing_over;
         });
}

void Engine::ReportHandovers(const View& view, internal::Heartbeat& heartbeat) {
  for (const PartitionId partition : view.primaries) {
    const Locked<Primary> primary = roles_.LockPrimary(partition);
    if (!primary || !primary->handing_over() || primary->log().Stable() < primary->log().end())
      continue;
    internal::HandoverReport& report = *heartbeat.add_handovers();
    report.set_partition(Raw(partition));
    report.set_fill(Raw(*primary->handing_over()));
  }
}

void Engine::ReportStalls(const View& view, internal::Heartbeat& heartbeat) {
  std::map<ServerId, Duration> stalls;
  const auto note = [&](ServerId backup, Duration stalled) {
    if (stalled > view.map->settings.failure_timeout) {
      stalls[backup] = std::max(stalls[backup], stalled);
    }
  };
  for (const PartitionId partition : view.primaries) {
    for (const Seat& seat : SeatsOf(view.map->group(partition))) {
      if (const Link* link = view.FindLink(seat.server)) note(seat.server, link->silence());
    }
    const Locked<Primary> primary = roles_.LockPrimary(partition);
    if (!primary) continue;
    for (const Follower& each : primary->log().followers()) note(each.link->peer(), each.stalled);
  }
  for (const auto& [backup, stalled] : stalls) {
    internal::StallReport& report = *heartbeat.add_stalls();
    report.set_server(Raw(backup));
    report.set_stalled_ms(std::min<int64_t>(stalled.count() / 1000, UINT32_MAX));
  }
}

void Engine::ReportUsage(const View& view, internal::Usage& usage) {
  usage.set_settled(true);
  usage.set_short_of_memory(memory_.Short());
  for (const PartitionId partition : view.primaries) {
    const Locked<Primary> primary = roles_.LockPrimary(partition);
    if (!primary || !primary->settled()) usage.set_settled(false);
    if (!primary) continue;
    const Store& store = primary->partition().store();
    usage.set_keys(usage.keys() + store.size());
    usage.set_hot_bytes(usage.hot_bytes() + store.hot_bytes());
    usage.set_cold_bytes(usage.cold_bytes() + store.cold_bytes());
  }
  for (const auto& [group, kind] : view.seats) {
    const Locked<Backup> backup = roles_.LockBackup(group, kind);
    if (!backup) continue;
    usage.set_replica_bytes(usage.replica_bytes() + backup->replica_bytes());
    usage.set_parity_bytes(usage.parity_bytes() + backup->parity().bytes());
  }
}

void Engine::ResumeAndWake() {
  executor_.Resume();
  WakeStreams();
}

void Engine::WakeStreams() {
  for (const auto& [peer, lane] : roles_.wakes().Take()) shell_.WakeStream(peer, lane);
}

}  // namespace thermos

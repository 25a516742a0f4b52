#include "cacheserver/node/engine.h"

#include <algorithm>
#include <utility>

#include "common/map/map_codec.h"

namespace thermos {

Engine::Engine(const NodeOptions& options, const Clock& clock, NodeShell& shell,
               std::shared_ptr<const ClusterMap> map)
    : shell_(shell),
      roles_(options.self.id, clock, std::move(map), options.wal),
      memory_(roles_.resources().pool, options.memory_bytes),
      log_exchange_(roles_, memory_),
      pacer_([this] { ReleaseLog(); }, [&shell](auto delay) { shell.SetLogAlarm(delay); }),
      executor_({roles_, memory_, pacer_, master_lease_end_, stopping_},
                [&shell] { shell.WakeWorker(); }),
      worker_(roles_, memory_, [this](const Copy& restorer, const internal::CopyRequest& request) {
        if (!keeper_) return;
        keeper_->source.Ask(restorer, request);
        shell_.WakeDiskKeeper();
      }) {
  if (options.disk != nullptr) keeper_.emplace(roles_, worker_.mailbox(), *options.disk);
}

void Engine::EndTurn() {
  WakeStreams(Lane::kLog);
  log_exchange_.ApplyGathered();
}

void Engine::Apply(std::shared_ptr<const ClusterMap> map) {
  roles_.Apply(std::move(map));
  const std::shared_ptr<const View> view = roles_.view();
  for (const auto& [peer, link] : view->links) link->AcceptLease(roles_.applied_version());
  shell_.WakeWorker();
  shell_.WakeLogSaver();
}

void Engine::OnMasterLease(Instant end) {
  const Instant before = master_lease_end_.exchange(std::max(master_lease_end_.load(), end));
  if (before <= roles_.resources().clock.Now()) shell_.WakeWorker();
}

void Engine::EndWaits() {
  stopping_ = true;
  shell_.WakeWorker();
}

void Engine::OnPeerMessage(internal::PeerMessage& message) {
  const std::shared_ptr<const View> view = roles_.view();
  Link* const link = view->FindLink(ServerId{message.from()});
  if (link == nullptr) return;
  link->OnPeerHasMap(message.map_version());
  if (message.has_memory()) OnMemoryNews(*link, message.memory());
  if (message.has_leases()) {
    const Instant now = roles_.resources().clock.Now();
    const bool had_lapsed = link->lease_end() <= now;
    link->OnLeases(message.leases(), message.map_version(), now, view->map->settings);
    link->AcceptLease(roles_.applied_version());
    WakeStreams(Lane::kLease);
    const internal::EvictionNews& eviction = message.memory().eviction();
    link->memory().eviction().Receive(now, eviction);
    const bool only_news = !message.leases().has_asked_at_us() && !message.leases().has_grant();
    if (had_lapsed || only_news || eviction.sizes_size() > 0) shell_.WakeWorker();
  } else if (message.has_bulk()) {
    worker_.Deliver(link->peer(), std::move(*message.mutable_bulk()));
    shell_.WakeWorker();
  } else {
    OnLogTraffic(*link, message.log());
    // In a hand-over, clients wait for it to find the log drained.
    if (worker_.TakeAwaitsLog() || view->hands_over) shell_.WakeWorker();
  }
}

void Engine::OnLogTraffic(Link& link, const internal::LogTraffic& traffic) {
  if (const auto queueing = link.OnEcho(traffic.echo(), roles_.resources().clock.Now())) {
    pacer_.OnQueueing(*queueing);
  }
  log_exchange_.Receive(link, traffic);
  executor_.Resume();
}

void Engine::OnMemoryNews(Link& link, const internal::MemoryNews& news) {
  link.memory().OnOffer({news.room_bytes(), news.attainable_bytes()});
  memory_.Want(news.wanted_bytes());
}

void Engine::ComposeMemoryNews(Link& link, internal::MemoryNews& news) {
  const MemoryOffer offer = memory_.offer();
  news.set_room_bytes(offer.room_bytes);
  news.set_attainable_bytes(offer.attainable_bytes);
  news.set_wanted_bytes(link.memory().demand().Take());
}

bool Engine::Compose(Link& link, Lane lane, internal::PeerMessage& message, size_t log_bytes) {
  switch (lane) {
    case Lane::kLog:
      return log_exchange_.Compose(link, log_bytes, *message.mutable_log());
    case Lane::kBulk:
      return link.TakeBulk(*message.mutable_bulk());
    case Lane::kLease:
      break;
  }
  return link.TakeLeases(roles_.resources().clock.Now(), *message.mutable_leases());
}

bool Engine::TakePeerMessage(ServerId peer, Lane lane, internal::PeerMessage& message,
                             size_t log_bytes) {
  const std::shared_ptr<const View> view = roles_.view();
  Link* const link = view->FindLink(peer);
  if (link == nullptr || !Compose(*link, lane, message, log_bytes)) return false;
  // Read after the body was written, so it is at least as new as the map that the body assumes.
  const std::shared_ptr<const ClusterMap> map = roles_.view()->map;
  message.set_cluster_id(Raw(map->cluster_id));
  message.set_from(Raw(roles_.resources().self));
  message.set_to(Raw(peer));
  if (lane != Lane::kBulk) ComposeMemoryNews(*link, *message.mutable_memory());
  if (lane == Lane::kLease) {
    link->memory().eviction().Compose(roles_.resources().clock.Now(),
                                      *message.mutable_memory()->mutable_eviction());
  }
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
  WakeStreams(Lane::kLease);
  memory_.ForgetPromises();
  if (keeper_) keeper_->saver.Tick(elapsed);
  untended_ = elapsed;
}

// The part of a tick that takes the roles' locks, and so is left to the worker.
void Engine::TendRoles(Duration elapsed) {
  const std::shared_ptr<const View> view = roles_.view();
  for (const PartitionId partition : view->primaries) {
    if (const auto primary = roles_.LockPrimary(partition)) primary->Tick(elapsed);
  }
  for (const auto& [group, kind] : view->assignments) {
    if (const auto backup = roles_.LockBackup(group, kind)) backup->Tick();
  }
}

bool Engine::Work() {
  if (const Duration elapsed = untended_.exchange({}); elapsed > Duration::zero())
    TendRoles(elapsed);
  const bool more = worker_.Work();
  WakeStreams(Lane::kLease);
  if (worker_.has_news()) shell_.WakeTicker();
  pacer_.ReleaseUnlessGathering();  // The log of maintenance tasks and of reads.
  ResumeAndWake();
  return more;
}

void Engine::SaveLog() {
  if (keeper_->saver.Save() && roles_.view()->hands_over) shell_.WakeWorker();
  ResumeAndWake();
}

bool Engine::TendDisk() {
  const std::shared_ptr<const View> view = roles_.view();
  roles_.HasApplied(view->map->version);  // Waits until the roles are the view's, or newer.
  const Instant now = roles_.resources().clock.Now();
  if (keeper_->source.Answer(*view->map)) {
    keeper_->checkpoints_resume_at = now + Node::kDiskInterval;
    shell_.WakeWorker();
    WakeStreams(Lane::kBulk);
  }
  return now >= keeper_->checkpoints_resume_at && keeper_->checkpointer.Work(*view);
}

void Engine::OnLogAlarm() {
  pacer_.Release();
  WakeStreams(Lane::kLog);
}

void Engine::Report(internal::Heartbeat& heartbeat) {
  const std::shared_ptr<const View> view = roles_.view();
  heartbeat.set_cluster_id(Raw(view->map->cluster_id));
  heartbeat.set_map_version(view->map->version);
  worker_.Report(heartbeat);
  if (!keeper_) return;
  keeper_->checkpointer.Report(*heartbeat.mutable_disk());
  keeper_->saver.Report(*heartbeat.mutable_disk());
}

void Engine::ReleaseLog() {
  const std::shared_ptr<const View> view = roles_.view();
  for (const auto& [peer, link] : view->links) link->ReleaseLog();
}

void Engine::ResumeAndWake() {
  executor_.Resume();
  WakeStreams(Lane::kLog);
  WakeStreams(Lane::kBulk);
}

void Engine::WakeStreams(Lane lane) {
  std::atomic<bool>& disk_awaited = roles_.resources().disk.awaited;
  if (lane == Lane::kLog && disk_awaited && disk_awaited.exchange(false)) shell_.WakeLogSaver();
  for (const ServerId peer : roles_.wakes().Take(lane)) shell_.WakeStream(peer, lane);
}

}  // namespace thermos

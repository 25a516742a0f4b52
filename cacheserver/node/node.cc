#include "cacheserver/node/node.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_format.h"
#include "cacheserver/disk/data_directory.h"
#include "cacheserver/node/engine.h"
#include "common/map/map_codec.h"

namespace thermos {
namespace {

// A longer gap between ticks means that this process was paused, which is no fault of its peers.
constexpr Duration kMaxTickGap = 4 * Node::kTickInterval;

// Waking up is most of what an idle server does, so after this long it wakes only for heartbeats
// and leases.
constexpr Duration kRestAfter = std::chrono::seconds(1);

// A server that leaves takes the master for absent after this long.
constexpr Duration kLeavingPatience = std::chrono::seconds(1);

// Twenty heartbeats of a server without a map.
constexpr Duration kFormingNewsLifetime = std::chrono::seconds(2);

constexpr char kWithoutMap[] = "the message came without the map that it assumes";

}  // namespace

Node::Node(NodeOptions options, const Clock& clock, NodeShell& shell)
    : options_(std::move(options)), clock_(clock), shell_(shell) {}

Node::~Node() = default;

Roles* Node::roles() const {
  Engine* const engine = engine_;
  return engine != nullptr ? &engine->roles() : nullptr;
}

std::shared_ptr<const ClusterMap> Node::map() const {
  return roles() != nullptr ? roles()->view()->map : nullptr;
}

void Node::Report(internal::Heartbeat& heartbeat) const {
  if (Engine* const engine = engine_) engine->Report(heartbeat);
  heartbeat.mutable_usage()->set_max_memory_bytes(options_.max_memory_bytes);
  if (options_.disk == nullptr) return;
  heartbeat.mutable_disk()->set_cluster_id(Raw(options_.disk->cluster()));
  heartbeat.mutable_disk()->set_newer_than_map(options_.disk->newer_than_map());
}

bool Node::AwaitsForming() const { return clock_.Now() < forming_until_.load(); }

std::vector<ServerInfo> Node::Peers() const {
  std::vector<ServerInfo> peers;
  if (roles() == nullptr) return peers;
  const std::shared_ptr<const View> view = roles()->view();
  for (const ServerInfo& server : view->map->servers) {
    if (view->links.contains(server.id)) peers.push_back(server);
  }
  return peers;
}

void Node::Submit(std::shared_ptr<Job> job, Turn turn) {
  if (Engine* const engine = engine_) {
    Stir();
    engine->Submit(std::move(job));
    if (turn == Turn::kEnds) engine->EndTurn();
    return;
  }
  for (size_t step = 0; step < job->steps().size(); ++step) job->Fail(step, kNotJoined);
  job->Finish();
}

void Node::EndTurn() {
  if (Engine* const engine = engine_) engine->EndTurn();
}

absl::Status Node::OnDirective(const internal::Directive& directive) {
  if (!directive.refusal().empty()) return absl::FailedPreconditionError(directive.refusal());
  if (absl::Status same = CheckCluster(ClusterId{directive.cluster_id()}); !same.ok()) return same;
  if (directive.send_map()) master_wants_map_ = true;
  if (directive.has_map()) {
    if (absl::Status applied = Apply(directive.map()); !applied.ok()) return applied;
  }
  if (directive.map_version() > 0) master_heard_at_ = clock_.Now();
  if (directive.forming()) forming_until_ = clock_.Now() + kFormingNewsLifetime;
  if (directive.dismissed()) dismissed_ = true;
  Engine* const engine = engine_;
  if (engine != nullptr && directive.lease_us() > 0 &&
      engine->roles().HasApplied(directive.map_version())) {
    const Instant asked_at{Duration(directive.lease_asked_at_us())};
    engine->OnMasterLease(LeaseEnd(asked_at, Duration(directive.lease_us())));
  }
  return absl::OkStatus();
}

absl::Status Node::OnPeerMessage(internal::PeerMessage& message, Turn turn) {
  if (absl::Status same = CheckCluster(ClusterId{message.cluster_id()}); !same.ok()) return same;
  if (ServerId{message.to()} != self().id) {
    return absl::FailedPreconditionError("another server has taken this address");
  }
  if (message.has_leases() && engine_ != nullptr) return OnLeases(*engine_, message);
  if (message.has_map()) {
    if (absl::Status applied = Apply(message.map()); !applied.ok()) return applied;
  }
  Engine* const engine = engine_;
  if (engine == nullptr || !engine->roles().HasApplied(message.map_version())) {
    return absl::FailedPreconditionError(kWithoutMap);
  }
  if (!message.has_leases()) Stir();
  engine->OnPeerMessage(message);
  if (message.has_log() && turn == Turn::kEnds) engine->EndTurn();
  return absl::OkStatus();
}

// A large value may hold a role's lock for seconds, and peers that got no leases meanwhile would
// have this server removed.
absl::Status Node::OnLeases(Engine& engine, internal::PeerMessage& message) {
  uint64_t known = std::max(waiting_map_.version(), map()->version);
  if (message.has_map() && message.map().version() > known) {
    absl::StatusOr<ClusterMap> decoded = FromProto(message.map());
    if (!decoded.ok()) return decoded.status();
    if (absl::Status same = CheckCluster(decoded->cluster_id); !same.ok()) return same;
    known = decoded->version;
    waiting_map_.Offer(std::make_shared<const ClusterMap>(*std::move(decoded)));
    shell_.WakeWorker();
  }
  if (message.map_version() > known) return absl::FailedPreconditionError(kWithoutMap);
  engine.OnPeerMessage(message);
  return absl::OkStatus();
}

absl::Status Node::CheckCluster(ClusterId other) const {
  if (roles() == nullptr || other == ClusterId::kNone || other == roles()->shape().cluster_id) {
    return absl::OkStatus();
  }
  return absl::FailedPreconditionError(
      absl::StrFormat("this server belongs to cluster %016x, not %016x",
                      Raw(roles()->shape().cluster_id), Raw(other)));
}

absl::Status Node::Apply(const internal::ClusterMap& proto) {
  if (absl::Status same = CheckCluster(ClusterId{proto.cluster_id()}); !same.ok()) return same;
  if (roles() != nullptr && roles()->HasApplied(proto.version())) return absl::OkStatus();
  absl::StatusOr<ClusterMap> decoded = FromProto(proto);
  if (!decoded.ok()) return decoded.status();
  const auto map = std::make_shared<const ClusterMap>(*std::move(decoded));
  {
    const std::lock_guard lock(join_mutex_);
    if (!owned_engine_) {
      if (options_.disk != nullptr) {
        if (absl::Status fits = options_.disk->Join(*map, self().id); !fits.ok()) return fits;
      }
      owned_engine_ = std::make_unique<Engine>(options_, clock_, shell_, map);
      engine_ = owned_engine_.get();
    }
  }
  if (absl::Status same = CheckCluster(map->cluster_id); !same.ok()) return same;
  engine_.load()->Apply(map);
  has_new_map_ = true;
  return absl::OkStatus();
}

bool Node::TakePeerMessage(ServerId peer, Lane lane, internal::PeerMessage& message,
                           size_t log_bytes) {
  Engine* const engine = engine_;
  if (engine == nullptr || !engine->TakePeerMessage(peer, lane, message, log_bytes)) return false;
  if (lane == Lane::kLease) message.mutable_leases()->set_leaving(leaving_);
  return true;
}

void Node::OnStreamBroken(ServerId peer, Lane lane) {
  if (Engine* const engine = engine_) engine->OnStreamBroken(peer, lane);
}

void Node::OnResidentBytes(size_t bytes) {
  if (Engine* const engine = engine_) engine->memory().OnResidentBytes(bytes);
}

bool Node::ServesDecode() const {
  if (roles() == nullptr) return false;
  const std::shared_ptr<const View> view = roles()->view();
  return std::ranges::any_of(view->primaries, [&view](PartitionId partition) {
    const Group& group = view->map->group(partition);
    return !group.stopped && IsDecoding(group);
  });
}

bool Node::short_of_memory() const {
  Engine* const engine = engine_;
  return engine != nullptr && engine->memory().Pressed();
}

void Node::ReleaseSpareMemory() {
  if (roles() != nullptr) roles()->resources().pool.ReleaseSpares();
}

// Reads first, so that busy threads do not fight over the cache line.
void Node::Stir() {
  if (!stirred_.load(std::memory_order_relaxed)) stirred_ = true;
}

Duration Node::Tick() {
  const Instant now = clock_.Now();
  const Duration elapsed =
      std::min(now - std::exchange(ticked_at_, now).value_or(now), kMaxTickGap);
  Engine* const engine = engine_;
  const Settings settings = engine != nullptr ? map()->settings : Settings();
  const Duration interval = settings.heartbeat_interval();
  const bool has_news = has_new_map_.exchange(false) || (engine != nullptr && engine->TakeNews());
  if (has_news || !heartbeat_at_ || now - *heartbeat_at_ >= interval - kTickInterval / 2) {
    SendHeartbeat(now);
  }
  if (engine != nullptr) engine->Tick(elapsed);

  if (stirred_.exchange(false) || has_news) stirred_at_ = now;
  const bool at_rest = now - stirred_at_ > kRestAfter;
  // Even at rest, a lease is renewed twice while it lasts.
  return at_rest ? std::max(std::min(interval, settings.peer_lease() * 2 / 5), kTickInterval)
                 : kTickInterval;
}

void Node::SendHeartbeat(Instant now) {
  heartbeat_at_ = now;
  internal::Heartbeat heartbeat;
  *heartbeat.mutable_server() = ToProto(self());
  heartbeat.mutable_server()->set_leaving(leaving_);
  heartbeat.set_sent_at_us(now.time_since_epoch().count());
  Report(heartbeat);
  if (heartbeat.map_version() > 0 && master_wants_map_.exchange(false)) {
    *heartbeat.mutable_map() = ToProto(*map());
  }
  shell_.SendHeartbeat(std::move(heartbeat));
}

bool Node::Work() {
  Engine* const engine = engine_;
  if (engine == nullptr) return false;
  if (std::shared_ptr<const ClusterMap> map = waiting_map_.Take()) {
    engine->Apply(std::move(map));
    has_new_map_ = true;
  }
  const bool more = engine->Work();
  if (more) Stir();
  return more;
}

void Node::SaveLog() {
  if (Engine* const engine = engine_) engine->SaveLog();
}

bool Node::TendDisk() {
  Engine* const engine = engine_;
  return engine != nullptr && engine->TendDisk();
}

absl::Status Node::CloseLog() {
  Engine* const engine = engine_;
  return engine != nullptr ? engine->CloseLog() : absl::OkStatus();
}

void Node::OnLogAlarm() {
  if (Engine* const engine = engine_) engine->OnLogAlarm();
}

void Node::Leave() { leaving_ = true; }

bool Node::MayGo() const {
  if (dismissed_ || !map()) return true;
  if (clock_.Now() - master_heard_at_.load() < kLeavingPatience) return false;
  const std::shared_ptr<const View> view = roles()->view();
  const auto stays = [](const auto& entry) { return entry.second->peer_stays(); };
  return !HoldsRoles() || std::ranges::count_if(view->links, stays) < view->map->data_shards();
}

void Node::EndWaits() {
  if (Engine* const engine = engine_) engine->EndWaits();
}

bool Node::HoldsRoles() const {
  if (roles() == nullptr) return false;
  const std::shared_ptr<const View> view = roles()->view();
  return !view->primaries.empty() || !view->assignments.empty();
}

}  // namespace thermos

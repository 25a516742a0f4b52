#include "cacheserver/node/node.h"

#include <glog/logging.h>

#include <algorithm>
#include <utility>

#include "absl/strings/str_format.h"
#include "cacheserver/disk/disk_keeper.h"
#include "cacheserver/node/joined_loop.h"
#include "cacheserver/node/role_report.h"
#include "common/map/map_codec.h"

namespace thermos {
namespace {

// A server that is leaving counts the master as absent after this much silence.
constexpr Duration kLeavingPatience = std::chrono::seconds(1);
// Twenty heartbeats of a server without a map.
constexpr Duration kFormingNoticeLifetime = std::chrono::seconds(2);

}  // namespace

// What the node has once it belongs to a cluster.
struct Node::Membership {
  Membership(const NodeOptions& options, const Clock& clock, std::shared_ptr<const ClusterMap> map,
             SubscriptionTable& subscriptions)
      : state(options.self, clock, std::move(map), options.wal, options.memory_bytes,
              subscriptions) {}

  ServerState state;
  MemoryPlanner planner{state};
  std::optional<DiskKeeper> keeper;
};

Node::Node(NodeOptions options, const Clock& clock, NodeShell& shell)
    : options_(std::move(options)), clock_(clock), shell_(shell) {
  CHECK_GT(self().loops, 0U);
  while (loops_.size() < self().loops)
    loops_.push_back(std::make_unique<NodeLoop>(*this, loops_.size()));
}

Node::~Node() = default;

ServerState* Node::state() const {
  Membership* const membership = membership_;
  return membership != nullptr ? &membership->state : nullptr;
}

MemoryPlanner& Node::planner() const { return membership_.load()->planner; }

std::shared_ptr<const ClusterMap> Node::map() const {
  return state() != nullptr ? state()->view()->map : nullptr;
}

void Node::Report(internal::Heartbeat& heartbeat) const {
  heartbeat.mutable_usage()->set_max_memory_bytes(options_.max_memory_bytes);
  if (options_.disk != nullptr) {
    heartbeat.mutable_disk()->set_cluster_id(Raw(options_.disk->cluster()));
    heartbeat.mutable_disk()->set_newer_than_map(options_.disk->newer_than_map());
  }
  const Membership* const membership = membership_;
  if (membership == nullptr) return;
  heartbeat.mutable_usage()->set_settled(true);
  for (const std::unique_ptr<NodeLoop>& loop : loops_) {
    const NodeLoop::Joined* const joined = loop->published_;
    if (joined != nullptr) joined->maintenance.Report(heartbeat);
    if (joined == nullptr) heartbeat.mutable_usage()->set_settled(false);
  }
  CompleteReport(membership->state, heartbeat);
  if (!membership->keeper) return;
  membership->keeper->checkpointer.Report(*heartbeat.mutable_disk());
  membership->keeper->saver.Report(*heartbeat.mutable_disk());
}

bool Node::AwaitsForming() const { return clock_.Now() < forming_until_.load(); }

absl::Status Node::OnDirective(const internal::Directive& directive) {
  if (!directive.refusal().empty()) return absl::FailedPreconditionError(directive.refusal());
  if (absl::Status same = CheckCluster(ClusterId{directive.cluster_id()}); !same.ok()) return same;
  if (directive.send_map()) master_wants_map_ = true;
  if (directive.has_map()) {
    if (absl::Status applied = Apply(directive.map()); !applied.ok()) return applied;
  }
  const Instant now = clock_.Now();
  if (directive.map_version() > 0) master_heard_at_ = now;
  if (directive.forming()) forming_until_ = now + kFormingNoticeLifetime;
  if (directive.dismissed()) dismissed_ = true;
  if (ServerState* const server = state(); server != nullptr && directive.lease_us() > 0) {
    const bool had_lapsed = server->master_lease.end() <= now;
    server->master_lease.OnGrant(Instant(Duration(directive.lease_asked_at_us())),
                                 Duration(directive.lease_us()), directive.map_version());
    server->master_lease.Accept(server->applied_version());
    if (had_lapsed) WakeAllWork();
  }
  return absl::OkStatus();
}

absl::Status Node::CheckCluster(ClusterId other) const {
  const ServerState* const server = state();
  if (server == nullptr || other == ClusterId::kNone || other == server->shape().cluster_id) {
    return absl::OkStatus();
  }
  return absl::FailedPreconditionError(
      absl::StrFormat("this server belongs to cluster %016x, not %016x",
                      Raw(server->shape().cluster_id), Raw(other)));
}

absl::Status Node::Apply(const internal::ClusterMap& proto) {
  if (absl::Status same = CheckCluster(ClusterId{proto.cluster_id()}); !same.ok()) return same;
  if (state() != nullptr && state()->map_version() >= proto.version()) return absl::OkStatus();
  absl::StatusOr<ClusterMap> decoded = FromProto(proto);
  if (!decoded.ok()) return decoded.status();
  const auto map = std::make_shared<const ClusterMap>(*std::move(decoded));
  if (const std::lock_guard lock(join_mutex_); owned_membership_ == nullptr) {
    if (options_.disk != nullptr) {
      if (absl::Status fits = options_.disk->Join(*map, self().id); !fits.ok()) return fits;
    }
    owned_membership_ = std::make_unique<Membership>(options_, clock_, map, subscriptions_);
    ServerState& server = owned_membership_->state;
    const auto send = [this, &server](ServerId to, internal::Bulk bulk) {
      const size_t index = server.LoopOf(PartitionId{bulk.partition()});
      shell_.Call(index,
                  [&] { loop(index).CatchUp()->maintenance.mailbox().Send(to, std::move(bulk)); });
      shell_.WakeWork(index);
    };
    if (options_.disk != nullptr) {
      owned_membership_->keeper.emplace(server, static_cast<RoleAccess&>(*this), send,
                                        *options_.disk);
    }
    membership_ = owned_membership_.get();
  }
  if (absl::Status same = CheckCluster(map->cluster_id); !same.ok()) return same;
  state()->Publish(map);
  for (size_t i = 0; i < loops_.size(); ++i) shell_.Post(i, [&each = loop(i)] { each.CatchUp(); });
  has_new_map_ = true;
  shell_.WakeTicker();
  return absl::OkStatus();
}

void Node::WakeAllWork() {
  for (size_t i = 0; i < loops_.size(); ++i) shell_.WakeWork(i);
}

void Node::OnResidentBytes(size_t bytes) {
  if (ServerState* const server = state()) server->memory.OnResidentBytes(bytes);
}

bool Node::ServesDecode() const {
  if (state() == nullptr) return false;
  const std::shared_ptr<const View> view = state()->view();
  return std::ranges::any_of(view->primaries, [&view](PartitionId partition) {
    const Group& group = view->map->group(partition);
    return !group.stopped && IsDecoding(group);
  });
}

Duration Node::Tick() {
  const Instant now = clock_.Now();
  const Duration elapsed =
      std::min(now - std::exchange(ticked_at_, now).value_or(now), kMaxTickGap);
  Membership* const membership = membership_;
  const std::shared_ptr<const View> view =
      membership != nullptr ? membership->state.view() : nullptr;
  const Settings settings = view != nullptr ? view->map->settings : Settings();
  const Duration interval = settings.heartbeat_interval();
  bool has_changes = has_new_map_.exchange(false);
  for (const std::unique_ptr<NodeLoop>& loop : loops_) {
    if (NodeLoop::Joined* const joined = loop->published_)
      has_changes |= joined->maintenance.TakeWorkEnded();
  }
  if (has_changes || !heartbeat_at_ || now - *heartbeat_at_ >= interval - kTickInterval / 2) {
    SendHeartbeat(now);
  }
  if (membership != nullptr) {
    for (const auto& [peer, link] : view->links) link->Tick(elapsed, settings);
    shell_.WakeLeases();
    membership->state.memory.ForgetPromises();
    if (membership->keeper) membership->keeper->saver.Tick(elapsed);
  }
  if (is_active_.exchange(false) || has_changes) active_at_ = now;
  if (now - active_at_ <= kRestAfter) return kTickInterval;
  // Even at rest, a lease is renewed twice while it lasts.
  return std::clamp(std::min(interval, settings.peer_lease() * 2 / 5), kTickInterval,
                    kRestingInterval);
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
  for (auto& [name, change] : TakeSettingChanges()) {
    internal::SettingChange& sent = *heartbeat.add_setting_changes();
    sent.set_name(name);
    sent.set_from(std::move(change.from));
    sent.set_to(std::move(change.to));
  }
  shell_.SendHeartbeat(std::move(heartbeat));
}

std::map<std::string, SettingChange> Node::TakeSettingChanges() {
  const std::lock_guard lock(setting_changes_mutex_);
  return std::exchange(setting_changes_, {});
}

// Jobs may be waiting for what the visit has done.
void Node::Visit(size_t loop, absl::FunctionRef<void(Roles&)> visit) {
  shell_.Call(loop, [&] {
    NodeLoop::Joined& joined = *loops_[loop]->CatchUp();
    visit(joined.roles);
    joined.jobs.ResumeAll();
    if (joined.roles.view().hands_over) shell_.WakeWork(loop);
  });
}

void Node::AskDisk(const Copy& restorer, const internal::CopyRequest& request) {
  std::optional<DiskKeeper>& keeper = membership_.load()->keeper;
  if (!keeper) return;
  keeper->source.Ask(restorer, request);
  shell_.WakeDiskTasks();
}

void Node::SaveLog() {
  if (Membership* const membership = membership_) membership->keeper->saver.Save();
}

bool Node::RunDiskTasks() {
  Membership* const membership = membership_;
  if (membership == nullptr) return false;
  const std::shared_ptr<const View> view = membership->state.view();
  // What follows needs the roles to be the view's, or newer.
  for (size_t i = 0; i < loops_.size() && membership->state.applied_version() < view->map->version;
       ++i) {
    Visit(i, [](Roles& /*roles*/) {});
  }
  DiskKeeper& keeper = *membership->keeper;
  const Instant now = clock_.Now();
  if (keeper.source.Answer(*view->map)) keeper.checkpoints_resume_at = now + kDiskInterval;
  return now >= keeper.checkpoints_resume_at && keeper.checkpointer.Work(*view);
}

absl::Status Node::CloseLog() {
  Membership* const membership = membership_;
  return membership != nullptr ? membership->keeper->saver.Close() : absl::OkStatus();
}

bool Node::MayGo() const {
  if (dismissed_ || state() == nullptr) return true;
  if (clock_.Now() - master_heard_at_.load() < kLeavingPatience) return false;
  const std::shared_ptr<const View> view = state()->view();
  const auto stays = [](const auto& entry) { return entry.second->peer_stays(); };
  return !HoldsRoles() || std::ranges::count_if(view->links, stays) < view->map->data_shards();
}

bool Node::HoldsRoles() const {
  if (state() == nullptr) return false;
  const std::shared_ptr<const View> view = state()->view();
  return !view->primaries.empty() || !view->assignments.empty();
}

void Node::EndWaits() {
  if (state() == nullptr) return;
  state()->stopping = true;
  WakeAllWork();
}

}  // namespace thermos

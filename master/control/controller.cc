#include "master/control/controller.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "common/map/map_codec.h"
#include "common/map/settings_text.h"
#include "master/membership/adoption.h"
#include "master/membership/membership.h"
#include "master/membership/refusals.h"
#include "master/membership/server_liveness.h"
#include "master/placement/initial_placement.h"
#include "master/repair/departures.h"
#include "master/repair/disk_chains.h"
#include "master/repair/failover.h"
#include "master/repair/fills.h"
#include "master/repair/group_history.h"
#include "master/repair/loss.h"
#include "master/repair/mover.h"
#include "master/repair/moves.h"
#include "master/repair/restores.h"
#include "master/repair/stalls.h"
#include "master/status/status.h"
#include "master/text/map_changes.h"
#include "master/text/wording.h"

namespace thermos {
namespace {

constexpr char kMapIsBehind[] = "the master's map is lost or older than its servers'";

ClusterMap FirstMap(const ControllerOptions& options, std::vector<ServerInfo> servers) {
  const Group empty{.primaries = std::vector<PrimaryRole>(options.k()),
                    .backups = std::vector<BackupRole>(options.m())};
  ClusterMap map{.cluster_id = options.cluster_id,
                 .version = 1,
                 .hash_seed = options.hash_seed,
                 .block_bytes = options.block_bytes,
                 .settings = options.settings,
                 .servers = std::move(servers),
                 .groups = std::vector<Group>(options.partition_count() / options.k(), empty)};
  PlaceInitialRoles(map);
  return map;
}

}  // namespace

absl::StatusOr<std::unique_ptr<Controller>> Controller::Create(ControllerOptions options,
                                                               const Clock& clock,
                                                               MapStore& store) {
  absl::StatusOr<std::optional<ClusterMap>> stored = store.Load();
  if (!stored.ok()) return stored.status();
  if (*stored && (*stored)->in_etcd && !store.InEtcd()) {
    return absl::FailedPreconditionError(
        "the map in --data_dir has moved to etcd: start this master with --etcd");
  }
  absl::Status status = *stored ? options.CheckAgainst(**stored) : options.CheckForForming();
  if (!status.ok()) return status;

  std::unique_ptr<Controller> controller(new Controller(std::move(options), clock, store));
  if (*stored) {
    controller->Log(absl::StrCat("continuing ", DescribeMap(**stored)));
    controller->Install(**std::move(stored), /*follows=*/false);
  }
  return controller;
}

Controller::Controller(ControllerOptions options, const Clock& clock, MapStore& store)
    : options_(std::move(options)),
      store_(store),
      liveness_(std::make_unique<ServerLiveness>(clock, options_.settings.failure_timeout,
                                                 store.InEtcd())),
      refusals_(std::make_unique<Refusals>()),
      history_(std::make_unique<GroupHistory>()),
      mover_(std::make_unique<Mover>(*liveness_, *history_)) {}

Controller::~Controller() = default;

internal::Directive Controller::OnHeartbeat(const internal::Heartbeat& heartbeat) {
  internal::Directive directive;
  const absl::Status admitted = Admit(heartbeat);
  refusals_->Note(heartbeat, admitted, liveness_->now());
  if (!admitted.ok()) {
    directive.set_refusal(std::string(admitted.message()));
    return directive;
  }
  const bool can_change_map = map_ && !adoption_ && last_save_.ok();
  if (heartbeat.server().leaving() && map_ && !adoption_) {
    const ServerId id{heartbeat.server().id()};
    // A master that has just begun, or was cut off, does not know yet who could take the roles.
    const auto is_awaited = [this](const auto& entry) { return liveness_->IsAwaited(entry.first); };
    const bool knows = can_change_map && CheckListenedLongEnough().ok() &&
                       liveness_->IsSteady(id) &&
                       std::ranges::none_of(liveness_->servers(), is_awaited);
    directive.set_dismissed(knows ? !GainsByStaying(*map_, *liveness_, *mover_, id)
                                  : !ClusterGoesOn(*map_, *liveness_) ||
                                        !RoleHolders(*map_).contains(id));
  }
  tick_is_urgent_ = can_change_map && EndsHandover(*map_, *liveness_, heartbeat);
  for (const internal::SettingChange& change : heartbeat.setting_changes()) {
    if (!can_change_map || FormatSettings(map_->settings)[change.name()] != change.from()) continue;
    v1::SetConfigRequest request;
    (*request.mutable_settings())[change.name()] = change.to();
    SetConfig(request).IgnoreError();  // The server asks again while its client waits.
  }
  if (adoption_) {
    directive.set_cluster_id(map_ ? Raw(map_->cluster_id) : 0);
    directive.set_send_map(adoption_->Wants(heartbeat.map_version()));
    return directive;
  }
  directive.set_forming(!map_);
  if (!map_) return directive;

  directive.set_cluster_id(Raw(map_->cluster_id));
  directive.set_map_version(map_->version);
  if (heartbeat.map_version() < map_->version) *directive.mutable_map() = ToProto(*map_);
  const ServerInfo* listed = map_->FindServer(ServerId{heartbeat.server().id()});
  if (listed != nullptr && listed->alive) {
    directive.set_lease_asked_at_us(heartbeat.sent_at_us());
    directive.set_lease_us(std::min(map_->settings.master_lease(), store_.LongestLease()).count());
  }
  return directive;
}

absl::Status Controller::Admit(const internal::Heartbeat& heartbeat) {
  const ClusterId theirs{heartbeat.cluster_id()};
  const ClusterId ours = map_ ? map_->cluster_id : adoption_ ? adoption_->cluster() : theirs;
  if (theirs != ClusterId::kNone && theirs != ours) {
    return absl::FailedPreconditionError(absl::StrCat(
        "this server belongs to ", ClusterName(theirs), " and the master to ", ClusterName(ours),
        ": correct --master, or restart the server to let it join empty"));
  }
  if (absl::Status status = CheckDisk(heartbeat.disk(), ours); !status.ok()) return status;
  if (absl::Status status = liveness_->OnHeartbeat(heartbeat, BestKnownMap()); !status.ok())
    return status;

  const bool ahead =
      theirs != ClusterId::kNone && (!map_ || heartbeat.map_version() > map_->version);
  if (ahead && !adoption_) {
    Log(absl::StrCat(kMapIsBehind, ": ", heartbeat.server().name(), " has version ",
                     heartbeat.map_version(), " of ", ClusterName(theirs)));
    adoption_ = std::make_unique<Adoption>(theirs, map_.get(), store_.InEtcd());
  }
  if (adoption_ && adoption_->OnHeartbeat(heartbeat))
    liveness_->FollowTimeout(*adoption_->newest());
  return absl::OkStatus();
}

void Controller::OnRefused(const internal::Heartbeat& heartbeat, const std::string& reason) {
  refusals_->List(heartbeat, reason, liveness_->now());
}

void Controller::OnDisconnected(ServerId server) { liveness_->OnDisconnected(server); }

std::vector<ServerInfo> Controller::ServersToProbe() const {
  std::vector<ServerInfo> servers;
  for (const auto& [id, record] : liveness_->servers()) {
    if (record.info.alive && record.contact == Contact::kClosed) servers.push_back(record.info);
  }
  return servers;
}

void Controller::OnPortRefused(ServerId server) { liveness_->OnPortRefused(server); }

void Controller::Tick() {
  tick_is_urgent_ = false;
  liveness_->Tick(BestKnownMap());
  if (adoption_) {
    if (adoption_->WhyWait(*liveness_) || !CheckListenedLongEnough().ok()) return;
    Commit(PrepareAdoption()).IgnoreError();
  } else if (!map_) {
    std::vector<ServerInfo> servers = RecentServers(*liveness_);
    if (std::ssize(servers) < options_.servers_to_form()) return;
    Commit(FirstMap(options_, std::move(servers))).IgnoreError();
  } else if (CheckListenedLongEnough().ok()) {
    liveness_->MarkCrashedServers(*map_);
    history_->Observe(*map_, *liveness_);
    mover_->Observe(*map_);
    ClusterMap next = NextMap();
    Decide(next);
    if (!Differs(next)) ApplyLossPolicy(next);
    // A map whose save failed may be on the disk all the same, so another has to replace it.
    if (Differs(next) || !last_save_.ok()) Commit(std::move(next)).IgnoreError();
  }
}

void Controller::Decide(ClusterMap& next) const {
  UpdateServers(next, *liveness_);
  // Failover comes first, so that nothing else changes in a group that stops.
  FailOver(next, *liveness_);
  ShortenChains(next, *liveness_);
  StartRestores(next, *liveness_);
  FinishDecodes(next, *liveness_);
  AdvanceFills(next, *liveness_, *history_);
  ResolveStalls(next, *liveness_, *history_);
  ReleaseLeavingBackups(next, *liveness_, *mover_);
  AdvanceMoves(next, *map_, *liveness_, *history_);
  StartFills(next, *map_, *liveness_, *history_);
  mover_->StartMoves(next, *map_);
  DropIdleDeadServers(next);
  if (liveness_->now() - liveness_->timeout_changed_at() >= next.former_timeout) {
    next.former_timeout = Duration::zero();
  }
}

void Controller::ApplyLossPolicy(ClusterMap& next) const {
  const Duration delay = next.settings.accept_loss_after;
  if (delay == Duration::zero() || !DisksAgreeWithMap(*liveness_)) return;
  // No loss is accepted while servers are coming back, since those with the data may be next.
  for (const auto& [id, record] : liveness_->servers()) {
    if (liveness_->IsAwaited(id) || (liveness_->IsRecent(id) && !liveness_->IsSteady(id))) return;
  }
  std::vector<GroupId> due = GroupsNeedingLossAccepted(next, *liveness_);
  std::erase_if(due, [&](GroupId group) {
    const std::optional<Duration> since = (*history_)[group].unavailable_since;
    return !since || liveness_->now() - *since < delay;
  });
  // A refusal changes nothing, and the next tick tries again.
  AcceptLosses(next, *liveness_, due, store_.EarlierLeasesLeft()).IgnoreError();
}

ClusterMap Controller::PrepareAdoption() {
  ClusterMap next = adoption_->Adopted();
  liveness_->AddListedServers(next);
  UpdateServers(next, *liveness_);
  FailOver(next, *liveness_);
  return next;
}

std::optional<internal::Directive> Controller::TakeAnnouncement() {
  if (!std::exchange(announcement_due_, false) || adoption_) return std::nullopt;
  internal::Directive directive;
  directive.set_cluster_id(Raw(map_->cluster_id));
  directive.set_map_version(map_->version);
  *directive.mutable_map() = ToProto(*map_);
  return directive;
}

const ClusterMap* Controller::BestKnownMap() const {
  return adoption_ ? adoption_->newest() : map_.get();
}

// The master first listens for a whole time-out, so that every live server can say whether it has a
// newer map.
absl::Status Controller::CheckListenedLongEnough() const {
  if (has_stored_ && !adoption_) return absl::OkStatus();
  const Duration timeout = BestKnownMap()->settings.failure_timeout;
  if (liveness_->listened() >= timeout) return absl::OkStatus();
  return absl::UnavailableError(
      absl::StrCat("the master has just started, and changes nothing until it has heard from its "
                   "servers for ",
                   FormatDuration(timeout), ": try again"));
}

absl::Status Controller::CheckInCharge() const {
  if (adoption_) {
    return absl::UnavailableError(
        absl::StrCat(kMapIsBehind, ", and ",
                     adoption_->WhyWait(*liveness_).value_or("it is about to take theirs")));
  }
  if (!map_) return absl::UnavailableError(WhyForming(options_, *liveness_));
  return CheckListenedLongEnough();
}

ClusterMap Controller::NextMap() const {
  ClusterMap next = *map_;
  ++next.version;
  return next;
}

bool Controller::Differs(const ClusterMap& next) const {
  return next.settings != map_->settings || next.former_timeout != map_->former_timeout ||
         next.servers != map_->servers || next.groups != map_->groups ||
         next.drains != map_->drains || next.placements != map_->placements ||
         next.chains != map_->chains;
}

absl::Status Controller::Commit(ClusterMap next) {
  next.in_etcd = store_.InEtcd();
  ExtendChains(next);
  if (const ClusterMap* before = BestKnownMap()) CancelDisturbedMoves(next, *before);
  if (const absl::Status saved = store_.Save(next); !saved.ok()) {
    const bool news = last_save_.ok();
    last_save_ = absl::UnavailableError(absl::StrCat(
        "the master cannot store the map, so nothing fails over until it can: ", saved.message()));
    if (news) Log(std::string(last_save_.message()));
    return last_save_;
  }
  if (!std::exchange(last_save_, absl::OkStatus()).ok()) Log("the map can be stored again");

  const bool follows = map_ && !adoption_;
  if (!follows) Log(absl::StrCat(adoption_ ? "adopted " : "formed ", DescribeMap(next)));
  if (const ClusterMap* before = BestKnownMap(); before != nullptr && options_.log) {
    for (const std::string& line : DescribeChange(*before, next)) Log(line);
  }
  adoption_.reset();
  has_stored_ = true;
  announcement_due_ = true;
  Install(std::move(next), follows);
  return absl::OkStatus();
}

void Controller::Install(ClusterMap map, bool follows) {
  liveness_->FollowTimeout(map);
  if (follows) {
    history_->OnChange(*map_, map, liveness_->now());
  } else {
    liveness_->AddListedServers(map);
    history_->Reset(map, liveness_->now());
  }
  map_ = std::make_shared<const ClusterMap>(std::move(map));
}

void Controller::Log(const std::string& line) const {
  if (options_.log) options_.log(line);
}

}  // namespace thermos

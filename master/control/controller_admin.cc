// The controller's side of the Admin service.
#include <algorithm>
#include <utility>

#include "common/map/settings_text.h"
#include "master/control/controller.h"
#include "master/control/operator_requests.h"
#include "master/membership/adoption.h"
#include "master/membership/membership.h"
#include "master/membership/refusals.h"
#include "master/repair/failover.h"
#include "master/repair/loss.h"
#include "master/repair/mover.h"
#include "master/repair/stalls.h"
#include "master/status/hot_keys.h"
#include "master/status/status.h"

namespace thermos {

v1::ClusterStatus Controller::GetStatus() const {
  const ClusterMap* map = BestKnownMap();
  v1::ClusterStatus status = map ? StatusOf(*map, *liveness_) : StatusWithoutMap(*liveness_);
  if (map_ && !adoption_) {
    mover_->Report(*map_, status);
    if (const auto slow = DescribeSlowLinks(*map_, *liveness_)) status.add_problems(*slow);
  }
  if (adoption_ || !map_) {
    status.set_state(v1::ClusterStatus::FORMING);
    status.set_settled(false);
    status.set_tolerates(0);
    status.clear_machines();
    status.clear_problems();
    status.add_problems(std::string(CheckInCharge().message()));
  }
  if (map == nullptr) {
    status.set_data_shards(options_.k());
    status.set_parity_shards(options_.m());
  }
  if (const auto refused = refusals_->Describe(liveness_->now())) status.add_problems(*refused);
  if (!last_save_.ok()) {
    status.set_settled(false);
    status.add_problems(std::string(last_save_.message()));
  }
  return status;
}

v1::HotKeys Controller::GetHotKeys() const { return HotKeysOf(*liveness_); }

v1::Config Controller::GetConfig() const {
  const ClusterMap* map = BestKnownMap();
  const SettingTexts texts = FormatSettings(map ? map->settings : options_.settings);
  v1::Config config;
  config.mutable_settings()->insert(texts.begin(), texts.end());
  return config;
}

absl::StatusOr<v1::Config> Controller::SetConfig(const v1::SetConfigRequest& request) {
  const absl::StatusOr<Settings> settings =
      ChangeSettings(map_ ? map_->settings : options_.settings,
                     SettingTexts(request.settings().begin(), request.settings().end()));
  if (!settings.ok()) return settings.status();
  if (absl::Status status = CheckInCharge(); !status.ok()) return status;

  ClusterMap next = NextMap();
  if (settings->failure_timeout < next.settings.failure_timeout) {
    next.former_timeout = std::max(next.former_timeout, next.settings.failure_timeout);
  }
  next.settings = *settings;
  if (Differs(next)) {
    if (absl::Status status = Commit(std::move(next)); !status.ok()) return status;
  }
  return GetConfig();
}

absl::StatusOr<v1::AcceptLossResponse> Controller::AcceptLoss(
    const v1::AcceptLossRequest& request) {
  const bool adopts = adoption_ && adoption_->newest() != nullptr;
  absl::Status status = adopts ? CheckListenedLongEnough() : CheckInCharge();
  // After a save that worked, the stored map and the liveness table agree on who is dead.
  if (!adopts) status.Update(last_save_);
  if (!status.ok()) return status;

  ClusterMap next = adopts ? PrepareAdoption() : NextMap();
  // Servers may have returned since the last tick.
  UpdateServers(next, *liveness_);
  FailOver(next, *liveness_);
  const std::vector<GroupId> groups = GroupsNeedingLossAccepted(next, *liveness_);
  v1::AcceptLossResponse response = ListLosses(next, *liveness_, groups);
  response.set_adopts_map(adopts);
  if (request.dry_run() || (groups.empty() && !adopts)) return response;

  status = AcceptLosses(next, *liveness_, groups, store_.EarlierLeasesLeft());
  if (status.ok()) status = Commit(std::move(next));
  if (!status.ok()) return status;
  return response;
}

absl::StatusOr<v1::DrainResponse> Controller::DrainServer(const v1::DrainRequest& request) {
  absl::Status status =
      CommitEdit([&](ClusterMap& next) { return RecordDrain(next, *liveness_, request); });
  if (!status.ok()) return status;
  return v1::DrainResponse();
}

absl::StatusOr<v1::ForgetResponse> Controller::ForgetServer(const v1::ForgetRequest& request) {
  absl::Status status = CommitEdit(
      [&](ClusterMap& next) { return RemoveServer(next, *liveness_, request.server()); });
  if (!status.ok()) return status;
  return v1::ForgetResponse();
}

absl::StatusOr<v1::MoveResponse> Controller::MoveRole(const v1::MoveRequest& request) {
  absl::Status status =
      CommitEdit([&](ClusterMap& next) { return RecordPlacement(next, request); });
  if (!status.ok()) return status;
  return v1::MoveResponse();
}

absl::Status Controller::CommitEdit(absl::FunctionRef<absl::Status(ClusterMap&)> edit) {
  if (absl::Status status = CheckInCharge(); !status.ok()) return status;
  ClusterMap next = NextMap();
  if (absl::Status status = edit(next); !status.ok()) return status;
  return Differs(next) ? Commit(std::move(next)) : absl::OkStatus();
}

}  // namespace thermos

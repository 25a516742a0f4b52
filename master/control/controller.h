// A master without its sockets, threads, clock and disk.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "common/base/clock.h"
#include "common/map/cluster_map.h"
#include "master/config/options.h"
#include "master/control/map_store.h"
#include "thermos/internal/control.pb.h"
#include "thermos/v1/admin.pb.h"

namespace thermos {

class Adoption;
class GroupHistory;
class Mover;
class Refusals;
class ServerLiveness;

// Keeps the cluster map: forms it, fails over, refills, moves and reports. Nobody hears of a map
// before the store has it. Only Tick and the Admin calls save, each at most one version.
// Deterministic, and not thread-safe.
class Controller {
 public:
  static constexpr Duration kTickInterval = std::chrono::milliseconds(25);

  // Fails if the store cannot be read, or the options make no sense or contradict its map.
  static absl::StatusOr<std::unique_ptr<Controller>> Create(ControllerOptions options,
                                                            const Clock& clock, MapStore& store);
  ~Controller();

  // The stored map; null until there is one.
  const std::shared_ptr<const ClusterMap>& map() const { return map_; }

  // How the last attempt to store a map went.
  const absl::Status& last_save() const { return last_save_; }

  // Returns the answer for the sender.
  internal::Directive OnHeartbeat(const internal::Heartbeat& heartbeat);
  // Records that the master has rejected the sender before asking the controller, so that status
  // shows it for a while.
  void OnRefused(const internal::Heartbeat& heartbeat, const std::string& reason);

  // These three detect a crash before the time-out: a server's connections close, and then its port
  // refuses new ones. After each tick, connect to ServersToProbe, and report those that refuse.
  void OnDisconnected(ServerId server);
  std::vector<ServerInfo> ServersToProbe() const;
  void OnPortRefused(ServerId server);

  // Makes every decision that is due. Call every kTickInterval: a longer gap counts as a pause of
  // the master, and not as silence of the servers.
  void Tick();
  // Whether to call Tick at once, because clients wait for a decision that the last heartbeat has
  // made possible.
  bool TickIsUrgent() const { return tick_is_urgent_; }

  // Returns a directive with the map, if one was stored since the last call. Send it to every
  // server whose last heartbeat was accepted. Losing it does no harm.
  std::optional<internal::Directive> TakeAnnouncement();

  // The calls of the Admin service. UNAVAILABLE means that the same call may succeed later.
  v1::ClusterStatus GetStatus() const;
  v1::HotKeys GetHotKeys() const;
  v1::Config GetConfig() const;
  absl::StatusOr<v1::Config> SetConfig(const v1::SetConfigRequest& request);
  absl::StatusOr<v1::AcceptLossResponse> AcceptLoss(const v1::AcceptLossRequest& request);
  absl::StatusOr<v1::DrainResponse> DrainServer(const v1::DrainRequest& request);
  absl::StatusOr<v1::ForgetResponse> ForgetServer(const v1::ForgetRequest& request);
  absl::StatusOr<v1::MoveResponse> MoveRole(const v1::MoveRequest& request);

 private:
  Controller(ControllerOptions options, const Clock& clock, MapStore& store);

  const ClusterMap* BestKnownMap() const;
  absl::Status Admit(const internal::Heartbeat& heartbeat);
  absl::Status CheckListenedLongEnough() const;
  absl::Status CheckInCharge() const;

  ClusterMap NextMap() const;
  void Decide(ClusterMap& next) const;
  void ApplyLossPolicy(ClusterMap& next) const;
  ClusterMap PrepareAdoption();
  bool Differs(const ClusterMap& next) const;
  absl::Status Commit(ClusterMap next);
  absl::Status CommitEdit(absl::FunctionRef<absl::Status(ClusterMap&)> edit);
  void Install(ClusterMap map, bool follows);
  void Log(const std::string& line) const;

  const ControllerOptions options_;
  MapStore& store_;
  std::shared_ptr<const ClusterMap> map_;
  std::unique_ptr<ServerLiveness> liveness_;
  std::unique_ptr<Refusals> refusals_;
  std::unique_ptr<GroupHistory> history_;
  std::unique_ptr<Mover> mover_;
  std::unique_ptr<Adoption> adoption_;  // Set while the servers know a newer map than `map_`.
  bool has_stored_ = false;             // Whether this run has stored a map.
  bool announcement_due_ = false;
  bool tick_is_urgent_ = false;
  absl::Status last_save_;
};

}  // namespace thermos

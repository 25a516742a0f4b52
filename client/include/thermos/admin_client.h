// Looking after a cluster. admin.proto describes the messages.
#pragma once

#include <chrono>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "thermos/credentials.h"
#include "thermos/v1/admin.pb.h"

namespace thermos {

namespace security {
struct Identity;
}  // namespace security

// Blocking calls to the leader, through the first of the masters that reaches it. If none does, a
// call fails with UNAVAILABLE, naming each address and the cause: at once with one master, and with
// several after it has waited one timeout for an election. Thread-safe.
class AdminClient {
 public:
  // Each master is host:port, and has `timeout` to answer a call. Fails only for bad arguments.
  static absl::StatusOr<std::unique_ptr<AdminClient>> Create(
      const std::vector<std::string>& masters,
      std::chrono::microseconds timeout = std::chrono::seconds(5),
      const Credentials& credentials = {});

  absl::StatusOr<v1::ClusterStatus> GetStatus();
  absl::StatusOr<v1::SlotMap> GetSlotMap();
  absl::StatusOr<v1::HotKeys> GetHotKeys();
  absl::StatusOr<v1::Config> GetConfig();
  absl::StatusOr<v1::Config> SetConfig(const std::map<std::string, std::string>& settings);
  absl::StatusOr<v1::AcceptLossResponse> AcceptLoss(bool dry_run);
  absl::Status Drain(const v1::DrainRequest& request);
  absl::Status Forget(const v1::ForgetRequest& request);
  absl::Status Move(const v1::MoveRequest& request);

 private:
  AdminClient(std::vector<std::string> masters, std::chrono::microseconds timeout,
              security::Identity identity);

  const std::vector<std::string> masters_;
  const std::chrono::microseconds timeout_;
  const std::shared_ptr<const security::Identity> identity_;
};

}  // namespace thermos

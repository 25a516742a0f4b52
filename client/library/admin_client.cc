#include "thermos/admin_client.h"

#include <utility>

#include "client/library/identity.h"
#include "client/library/masters.h"
#include "common/rpc/admin_methods.h"

namespace thermos {

absl::StatusOr<std::unique_ptr<AdminClient>> AdminClient::Create(
    const std::vector<std::string>& masters, std::chrono::microseconds timeout,
    const Credentials& credentials) {
  absl::StatusOr<std::vector<std::string>> addresses = CheckMasters(masters, timeout);
  if (!addresses.ok()) return addresses.status();
  absl::StatusOr<security::Identity> identity = IdentityOf(credentials);
  if (!identity.ok()) return identity.status();
  return std::unique_ptr<AdminClient>(
      new AdminClient(*std::move(addresses), timeout, *std::move(identity)));
}

AdminClient::AdminClient(std::vector<std::string> masters, std::chrono::microseconds timeout,
                         security::Identity identity)
    : masters_(std::move(masters)),
      timeout_(timeout),
      identity_(std::make_shared<security::Identity>(std::move(identity))) {}

absl::StatusOr<v1::ClusterStatus> AdminClient::GetStatus() {
  return CallAnyMaster(masters_, *identity_, rpc::kAdminGetStatus, {}, timeout_);
}

absl::StatusOr<v1::SlotMap> AdminClient::GetSlotMap() {
  return CallAnyMaster(masters_, *identity_, rpc::kAdminGetSlotMap, {}, timeout_);
}

absl::StatusOr<v1::HotKeys> AdminClient::GetHotKeys() {
  return CallAnyMaster(masters_, *identity_, rpc::kAdminGetHotKeys, {}, timeout_);
}

absl::StatusOr<v1::Config> AdminClient::GetConfig() {
  return CallAnyMaster(masters_, *identity_, rpc::kAdminGetConfig, {}, timeout_);
}

absl::StatusOr<v1::Config> AdminClient::SetConfig(
    const std::map<std::string, std::string>& settings) {
  v1::SetConfigRequest request;
  request.mutable_settings()->insert(settings.begin(), settings.end());
  return CallAnyMaster(masters_, *identity_, rpc::kAdminSetConfig, request, timeout_);
}

absl::StatusOr<v1::AcceptLossResponse> AdminClient::AcceptLoss(bool dry_run) {
  v1::AcceptLossRequest request;
  request.set_dry_run(dry_run);
  return CallAnyMaster(masters_, *identity_, rpc::kAdminAcceptLoss, request, timeout_);
}

absl::Status AdminClient::Drain(const v1::DrainRequest& request) {
  return CallAnyMaster(masters_, *identity_, rpc::kAdminDrain, request, timeout_).status();
}

absl::Status AdminClient::Forget(const v1::ForgetRequest& request) {
  return CallAnyMaster(masters_, *identity_, rpc::kAdminForget, request, timeout_).status();
}

absl::Status AdminClient::Move(const v1::MoveRequest& request) {
  return CallAnyMaster(masters_, *identity_, rpc::kAdminMove, request, timeout_).status();
}

}  // namespace thermos

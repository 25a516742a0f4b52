#include "client/kvctl/connect.h"

#include <algorithm>
#include <cstdlib>

#include "absl/strings/str_cat.h"
#include "common/process/address.h"

namespace thermos::kvctl {

absl::StatusOr<std::vector<std::string>> MastersOf(const Invocation& call) {
  const char* variable = call.Has("master") ? nullptr : getenv("THERMOS_MASTER");
  auto masters = ParseAddressList(variable != nullptr ? variable : call.Text("master"));
  if (masters.ok()) return masters;
  return absl::InvalidArgumentError(absl::StrCat(
      variable != nullptr ? "THERMOS_MASTER" : "--master", ": ", masters.status().message()));
}

absl::StatusOr<std::unique_ptr<AdminClient>> ConnectAdmin(const Invocation& call) {
  const auto masters = MastersOf(call);
  if (!masters.ok()) return masters.status();
  return AdminClient::Create(*masters, call.Time("timeout"));
}

absl::StatusOr<v1::SlotMap> FetchSlotMap(const Invocation& call) {
  const auto admin = ConnectAdmin(call);
  if (!admin.ok()) return admin.status();
  return (*admin)->GetSlotMap();
}

int PartitionAt(const v1::SlotMap& map, Slot slot) {
  const auto& partitions = map.partitions();
  const auto is_before = [&](const auto& partition) { return partition.last_slot() < Raw(slot); };
  return std::partition_point(partitions.begin(), partitions.end(), is_before) - partitions.begin();
}

absl::StatusOr<std::unique_ptr<Client>> ConnectClient(const Invocation& call) {
  // Client::Connect would keep trying for the whole timeout.
  if (const auto map = FetchSlotMap(call); !map.ok()) return map.status();
  using Mode = ClientOptions::Mode;
  return Client::Connect({.masters = *MastersOf(call),
                          .mode = call.Text("mode") == "proxy" ? Mode::kProxy : Mode::kRouter,
                          .timeout = call.Time("timeout")});
}

}  // namespace thermos::kvctl

#include "master/config/options.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "common/map/map_check.h"

namespace thermos {
namespace {

absl::Status CheckSame(const char* flag, std::optional<int64_t> given, int64_t stored) {
  if (given.value_or(stored) == stored) return absl::OkStatus();
  return absl::InvalidArgumentError(
      absl::StrCat("--", flag, "=", *given, " contradicts the stored cluster, which has ", stored,
                   " and cannot change that: drop the flag, or use another --data_dir or "
                   "--etcd_prefix for a new cluster"));
}

}  // namespace

int64_t ControllerOptions::partition_count() const {
  const int64_t members = std::clamp<int64_t>(k(), 1, kMaxDataShards);
  return partitions.value_or((kDefaultPartitions + members - 1) / members * members);
}

absl::Status ControllerOptions::CheckForForming() const {
  if (absl::Status shape = CheckShape(k(), m(), partition_count()); !shape.ok()) {
    return absl::InvalidArgumentError(absl::StrCat("--", shape.message()));
  }
  if (servers_to_form() < k() + m() || servers_to_form() > static_cast<int64_t>(kMaxServers)) {
    return absl::InvalidArgumentError(absl::StrCat("--bootstrap_servers must be from ", k() + m(),
                                                   " (for ", k(), "+", m(), " coding) to ",
                                                   kMaxServers, ", not ", servers_to_form()));
  }
  if (cluster_id == ClusterId::kNone) return absl::InvalidArgumentError("the cluster needs an id");
  return CheckSettings(settings);
}

absl::Status ControllerOptions::CheckAgainst(const ClusterMap& stored) const {
  absl::Status status = CheckSame("data_shards", data_shards, stored.data_shards());
  status.Update(CheckSame("parity_shards", parity_shards, stored.parity_shards()));
  status.Update(CheckSame("partitions", partitions, stored.partition_count()));
  return status;
}

}  // namespace thermos

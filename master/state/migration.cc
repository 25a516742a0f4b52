#include "master/state/migration.h"

#include <optional>

#include "absl/functional/function_ref.h"
#include "absl/strings/str_cat.h"
#include "master/membership/adoption.h"
#include "master/state/map_file.h"
#include "master/text/wording.h"

namespace thermos {
namespace {

// A call that times out is followed by one to the next member, and etcd rarely has more than five.
constexpr int kAttempts = 5;

absl::Status CheckNoOtherCluster(const EtcdStore& etcd_store, ClusterId ours,
                                 absl::FunctionRef<absl::StatusOr<EtcdStore::Keys>()> call) {
  absl::StatusOr<EtcdStore::Keys> keys = call();
  for (int attempt = 1; attempt < kAttempts && !keys.ok(); ++attempt) keys = call();
  if (!keys.ok()) return keys.status();
  if (keys->map.empty()) return absl::OkStatus();
  const absl::StatusOr<std::optional<ClusterMap>> theirs = etcd_store.MapOf(*keys);
  if (!theirs.ok() || (*theirs)->cluster_id == ours) return theirs.status();
  return absl::FailedPreconditionError(absl::StrCat(
      "it is of ", ClusterName(ours), ", and etcd has ", ClusterName((*theirs)->cluster_id),
      " under ", etcd_store.prefix(), ": choose another --etcd_prefix, or another --data_dir"));
}

}  // namespace

absl::StatusOr<bool> MoveMapToEtcd(MapStore& file, const ControllerOptions& options,
                                   const EtcdStore& etcd_store) {
  absl::StatusOr<std::optional<ClusterMap>> stored = file.Load();
  if (!stored.ok()) return stored.status();
  if (!*stored || (*stored)->in_etcd) return false;
  ClusterMap& map = **stored;
  if (absl::Status fits = options.CheckAgainst(map); !fits.ok()) return fits;
  map.in_etcd = true;
  // A master that runs on a copy of the file never reaches this version.
  map.version += Adoption::kVersionStep;

  absl::Status status = CheckNoOtherCluster(etcd_store, map.cluster_id,
                                            [&] { return etcd_store.Read(/*with_map=*/true); });
  if (status.ok()) status = file.Save(map);
  if (!status.ok()) return status;
  status = CheckNoOtherCluster(etcd_store, map.cluster_id,
                               [&] { return etcd_store.Seed(EncodeMapFile(map)); });
  if (status.ok()) return true;
  return absl::UnavailableError(
      absl::StrCat(status.message(), "; start again with --etcd, and follow `kvctl status`"));
}

}  // namespace thermos

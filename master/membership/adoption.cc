#include "master/membership/adoption.h"

#include <algorithm>
#include <set>
#include <utility>

#include "absl/strings/str_cat.h"
#include "common/map/map_codec.h"
#include "master/membership/membership.h"
#include "master/text/wording.h"

namespace thermos {

Adoption::Adoption(ClusterId cluster, const ClusterMap* stored, bool in_etcd)
    : cluster_(cluster), in_etcd_(in_etcd), had_map_(stored != nullptr) {
  if (stored == nullptr) return;
  newest_ = *stored;
  highest_version_ = stored->version;
}

bool Adoption::OnHeartbeat(const internal::Heartbeat& heartbeat) {
  if (ClusterId{heartbeat.cluster_id()} != cluster_) return false;
  highest_version_ = std::max(highest_version_, heartbeat.map_version());
  if (!Wants(heartbeat.map().version())) return false;
  absl::StatusOr<ClusterMap> map = FromProto(heartbeat.map());
  if (!map.ok() || map->cluster_id != cluster_) return false;
  highest_version_ = std::max(highest_version_, map->version);
  newest_ = *std::move(map);
  return true;
}

std::optional<std::string> Adoption::WhyWait(const ServerLiveness& liveness) const {
  if (!newest_) {
    return "it waits for a server to send its map: if none of the old servers is left, restart "
           "the master to form a new cluster";
  }
  // A wrong --etcd flag looks just like a lost map, and the cluster's real master may still be
  // running.
  if (newest_->in_etcd != in_etcd_ || (in_etcd_ && !had_map_)) {
    return absl::StrCat(
        newest_->in_etcd
            ? "theirs is kept in an etcd that it does not use: correct --etcd and --etcd_prefix"
            : "theirs is kept in a file: start that file's master with --etcd",
        ", or if that map is lost and no other master runs, take theirs by `kvctl accept-loss`");
  }
  if (Wants(highest_version_)) {
    return absl::StrCat("it waits for a server to send version ", highest_version_,
                        " of the map: if those that had it are gone, `kvctl accept-loss` goes on "
                        "from version ",
                        newest_->version);
  }
  std::set<std::string> heard_names;
  for (const auto& [id, record] : liveness.servers()) {
    if (record.heard) heard_names.insert(record.info.name);
  }
  const std::set<ServerId> holders = RoleHolders(*newest_);
  std::vector<std::string> missing;
  for (const ServerInfo& server : newest_->servers) {
    if (server.alive && holders.contains(server.id) && !heard_names.contains(server.name)) {
      missing.push_back(server.name);
    }
  }
  if (missing.empty()) return std::nullopt;
  return absl::StrCat("it waits to hear from ", ListNames(missing),
                      ", in case of a newer map: start what is down, or go on without it by "
                      "`kvctl accept-loss`");
}

ClusterMap Adoption::Adopted() const {
  ClusterMap map = *newest_;
  map.version = highest_version_ + kVersionStep;
  return map;
}

}  // namespace thermos

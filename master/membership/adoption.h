// Taking the map back from the servers, when the master's own is lost or out of date.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "common/map/cluster_map.h"
#include "master/membership/server_liveness.h"
#include "thermos/internal/control.pb.h"

namespace thermos {

class Adoption {
 public:
  // An adopted map's version is raised by this much. That is far more than a silent server's map
  // can be ahead of all that were heard.
  static constexpr uint64_t kVersionStep = 1'000'000;

  // `stored` may be null. `in_etcd` is where this master keeps its map.
  Adoption(ClusterId cluster, const ClusterMap* stored, bool in_etcd);

  ClusterId cluster() const { return cluster_; }
  // The newest map at hand; null if there is none.
  const ClusterMap* newest() const { return newest_ ? &*newest_ : nullptr; }

  // Takes in an accepted heartbeat, and returns whether it brought a newer map.
  bool OnHeartbeat(const internal::Heartbeat& heartbeat);
  // Whether a server with this version should send its map.
  bool Wants(uint64_t version) const { return version > (newest_ ? newest_->version : 0); }

  // Says why the master must wait, and what an operator can do. Returns nothing if it is safe to
  // adopt newest().
  std::optional<std::string> WhyWait(const ServerLiveness& liveness) const;

  // Returns newest(), which must exist, with a version above any that a silent server may hold.
  ClusterMap Adopted() const;

 private:
  ClusterId cluster_;
  bool in_etcd_;
  bool had_map_;
  std::optional<ClusterMap> newest_;
  uint64_t highest_version_ = 0;
};

}  // namespace thermos

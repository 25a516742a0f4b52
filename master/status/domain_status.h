// What the loss of a whole zone or machine would do.
#pragma once

#include <vector>

#include "common/map/cluster_map.h"
#include "master/membership/server_liveness.h"
#include "master/placement/failure_domains.h"
#include "thermos/v1/admin.pb.h"

namespace thermos {

// "zone" or "machine".
const char* NounOf(DomainKind kind);

// Whether a group can be placed on `servers` so that no domain has more than m of its roles.
bool CanSurviveLossOf(DomainKind kind, const ClusterMap& map, const ServerLiveness& liveness,
                      const std::vector<ServerId>& servers);

// Sets `zones` and `machines`.
void AddDomainStatus(const ClusterMap& map, const ServerLiveness& liveness,
                     v1::ClusterStatus& status);

}  // namespace thermos

// Moving a cluster's map from a master's file to etcd.
#pragma once

#include "master/config/options.h"
#include "master/control/map_store.h"
#include "master/state/etcd_store.h"

namespace thermos {

// Returns whether there was a map to move. The file is marked first, so that no master starts from
// it without etcd again. Changes nothing if the map contradicts `options`, or if etcd cannot be
// reached or holds another cluster.
absl::StatusOr<bool> MoveMapToEtcd(MapStore& file, const ControllerOptions& options,
                                   const EtcdStore& etcd_store);

}  // namespace thermos

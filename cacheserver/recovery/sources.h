// What the other servers of a group give a new primary. `partition` and `epoch` are the asker's.
// Each gives nothing if this server does not have the role asked of it.
#pragma once

#include <optional>

#include "cacheserver/roles/roles.h"
#include "thermos/internal/peer.pb.h"

namespace thermos {

std::optional<internal::Tail> Answer(Roles& roles, PartitionId partition, Epoch epoch,
                                     const internal::TailRequest& request);

std::optional<internal::Salvage> Answer(Roles& roles, PartitionId partition, Epoch epoch,
                                        const internal::SalvageRequest& request);

std::optional<internal::Parities> Answer(Roles& roles, PartitionId partition,
                                         const internal::ParityRequest& request);

std::optional<internal::DataBlocks> Answer(Roles& roles, PartitionId partition,
                                           const internal::BlockRequest& request);

}  // namespace thermos

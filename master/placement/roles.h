// Questions about who holds the roles of a group.
#pragma once

#include <cstdint>
#include <vector>

#include "absl/functional/function_ref.h"
#include "common/map/cluster_map.h"

namespace thermos {

using ServerFilter = absl::FunctionRef<bool(ServerId)>;

bool IsPrimary(const Group& group, ServerId server);
bool HoldsRole(const Group& group, ServerId server);
bool IsDecoding(const Group& group);

// Each server once, primaries first.
std::vector<ServerId> Holders(const Group& group);

// How many more than k servers pass `counts` and have a complete role (R14). A decoding primary
// counts only through its backup role. Negative if the group's data cannot be rebuilt from them.
int Margin(const Group& group, ServerFilter counts);

}  // namespace thermos

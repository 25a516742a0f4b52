#pragma once

#include <cstdint>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "thermos/client.h"

namespace thermos::kvctl {

// Calls `visit` for each database that may have keys, in order, up to its first failure. This
// spares the scans of empty databases, each of which would walk through the keys of all.
absl::Status ForEachDatabaseInUse(Client& client, absl::FunctionRef<absl::Status(uint32_t)> visit);

}  // namespace thermos::kvctl

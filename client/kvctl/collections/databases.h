#pragma once

#include <cstdint>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "thermos/client.h"

namespace thermos::kvctl {

// Calls `visit` for each database that may have keys, in order, and stops at the first failure.
// Skipping empty databases saves time, because a scan of any database walks through the keys of
// all.
absl::Status ForEachDatabaseInUse(Client& client, absl::FunctionRef<absl::Status(uint32_t)> visit);

}  // namespace thermos::kvctl

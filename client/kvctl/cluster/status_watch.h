// Waiting for a cluster to reach a state.
#pragma once

#include <chrono>
#include <string>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "thermos/admin_client.h"

namespace thermos::kvctl {

// In lower case.
std::string StateName(const v1::ClusterStatus& status);

// Polls until `reached` holds, whether or not the master answers meanwhile. After `timeout`, fails
// with DEADLINE_EXCEEDED and what it saw last. `reached` gets null when the master did not answer,
// and ends the wait if it fails.
absl::StatusOr<v1::ClusterStatus> AwaitStatus(
    AdminClient& admin, std::chrono::milliseconds timeout,
    absl::FunctionRef<absl::StatusOr<bool>(const v1::ClusterStatus*)> reached);

}  // namespace thermos::kvctl

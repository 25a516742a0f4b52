// Turns a client's public credentials into the token and TLS settings of its connections.
#pragma once

#include "absl/status/statusor.h"
#include "common/security/identity.h"
#include "thermos/credentials.h"

namespace thermos {

// Fails with INVALID_ARGUMENT.
absl::StatusOr<security::Identity> IdentityOf(const Credentials& credentials);

}  // namespace thermos

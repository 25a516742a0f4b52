// Clients as the project's own programs make them.
#pragma once

#include <memory>

#include "absl/status/statusor.h"
#include "common/base/limits.h"
#include "common/security/identity.h"
#include "thermos/client.h"
#include "thermos/credentials.h"

namespace thermos {

// Fails with INVALID_ARGUMENT.
absl::StatusOr<security::Identity> IdentityOf(const Credentials& credentials);

struct ClientFactory {
  // Client::Create, with `identity` in place of the options' credentials. A read is refused if the
  // results of all pending calls would pass `max_result_bytes`.
  static absl::StatusOr<std::unique_ptr<Client>> Create(ClientOptions options,
                                                        security::Identity identity,
                                                        size_t max_result_bytes = kMaxClientBytes);
};

}  // namespace thermos

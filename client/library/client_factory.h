// Makes a client with options that the public API does not have, for the master's proxy.
#pragma once

#include <memory>

#include "absl/status/statusor.h"
#include "common/base/limits.h"
#include "common/security/identity.h"
#include "thermos/client.h"

namespace thermos {

struct ClientFactory {
  // Client::Create, with `identity` in place of the options' credentials. A read is refused if the
  // results of all pending calls would pass `max_result_bytes`.
  static absl::StatusOr<std::unique_ptr<Client>> Create(ClientOptions options,
                                                        security::Identity identity,
                                                        size_t max_result_bytes = kMaxClientBytes);
};

}  // namespace thermos

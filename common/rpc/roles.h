// Who may call which method, on a server with tokens or TLS.
#pragma once

#include <string_view>

#include "common/security/role.h"

namespace thermos::rpc {

// `path` is a Method's. Role::kNobody for one that has been given none.
security::Role RoleNeededFor(std::string_view path);

}  // namespace thermos::rpc

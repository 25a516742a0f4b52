// Who may call which method, on a server with tokens or TLS.
#pragma once

#include <string_view>

#include "common/security/role.h"

namespace thermos::rpc {

// `path` is that of a Method. Returns Role::kNobody for a method that roles.cc does not list.
security::Role RoleNeededFor(std::string_view path);

}  // namespace thermos::rpc

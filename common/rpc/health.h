// The standard health service.
#pragma once

#include <set>
#include <string>

#include "common/rpc/server.h"

namespace thermos::rpc {

// Reports `services`, and the server as a whole, as serving.
void AddHealthService(Server& server, std::set<std::string> services);

}  // namespace thermos::rpc

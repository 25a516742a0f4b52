// The standard reflection service, with which tools such as grpcurl need no proto files.
#pragma once

#include <set>
#include <string>

namespace thermos::rpc {

class Server;

// It lists `services` and itself.
void AddReflection(Server& server, std::set<std::string> services);

}  // namespace thermos::rpc

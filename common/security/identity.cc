#include "common/security/identity.h"

#include <utility>

#include "common/text/address.h"

namespace thermos::security {
namespace {

ServerSecurity& SecurityOfProcess() {
  static auto* security = new ServerSecurity;  // Other threads may outlive main.
  return *security;
}

}  // namespace

std::string Identity::NameExpectedAt(const std::string& address) const {
  if (!own_address.empty() && address == own_address) return certificates()->own_name;
  if (!server_name.empty()) return server_name;
  // No certificate has the reserved name "invalid".
  return ParseHostPort(address).value_or(HostPort{"invalid"}).host;
}

const ServerSecurity& ThisServer() { return SecurityOfProcess(); }

void SetThisServer(ServerSecurity security) { SecurityOfProcess() = std::move(security); }

}  // namespace thermos::security

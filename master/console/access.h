// Who may load the console, and read its data.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "common/http/server.h"
#include "common/security/tokens.h"

namespace thermos::console {

struct AccessPolicy {
  bool tls = false;
  std::shared_ptr<const security::Tokens> tokens;  // Null if callers need none.
  std::vector<std::string> own_hosts;              // The names that the master's flags give it.
};

// These give the refusal, or nothing if the request may go ahead.

// For the page's files, which hold no data. With TLS on, a plain request is redirected, so that no
// page asks for a token in clear.
std::optional<http::Response> RefusePage(const AccessPolicy& policy, const http::Request& request);

// For figures about the cluster. With TLS on, the token of a plain request is not looked at.
std::optional<http::Response> RefuseData(const AccessPolicy& policy, const http::Request& request,
                                         security::Role needed);

// The same for keys and commands. Without tokens, these go only to callers on loopback, because the
// port may have been opened to the network for Prometheus alone.
std::optional<http::Response> RefuseUsersData(const AccessPolicy& policy,
                                              const http::Request& request, security::Role needed);

}  // namespace thermos::console

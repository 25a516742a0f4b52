// How a program presents itself to servers, and a server's security as a whole.
#pragma once

#include <functional>
#include <memory>
#include <string>

#include "common/security/certificates.h"
#include "common/security/tokens.h"

namespace thermos::security {

// By default plaintext, without a token. The functions are thread-safe, and their answers change.
struct Identity {
  CertificateSource certificates;      // Null for plaintext.
  std::function<std::string()> token;  // Null for none.
  // If there is one, every server's certificate must have this name, and need not have its host.
  std::string server_name;
  // Where a server calls itself, which may be an address that its certificate does not have.
  std::string own_address;

  // For TLS: the name that the certificate of the server at host:port must have.
  std::string NameExpectedAt(const std::string& address) const;
};

// One for the process, so that no port and no connection to a peer can be made without it.
struct ServerSecurity {
  Identity identity;                     // Its certificates serve the ports too.
  std::shared_ptr<const Tokens> tokens;  // Null if callers need none.
};

// All off, until it is set. Set it before any port or connection is made.
const ServerSecurity& ThisServer();
void SetThisServer(ServerSecurity security);

}  // namespace thermos::security

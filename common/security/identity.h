// How a program presents itself to servers, and a server's security as a whole.
#pragma once

#include <functional>
#include <memory>
#include <string>

#include "common/security/certificates.h"
#include "common/security/tokens.h"

namespace thermos::security {

// The default is plaintext without a token. The functions are thread-safe, and their results change
// when the files do.
struct Identity {
  CertificateSource certificates;      // Null for plaintext.
  std::function<std::string()> token;  // Null for none.
  // If there is one, every server's certificate must have this name, and need not have its host.
  std::string server_name;
  // The address at which a server connects to itself. Its certificate need not have that host.
  std::string own_address;

  // For TLS: the name that the certificate of the server at host:port must have.
  std::string NameExpectedAt(const std::string& address) const;
};

// The process has one of these, so that no port and no connection to a peer can be made without it.
struct ServerSecurity {
  Identity identity;                     // Its certificates serve the ports too.
  std::shared_ptr<const Tokens> tokens;  // Null if callers need none.
};

// It has no TLS and no tokens until it is set. Set it before any port or connection is made.
const ServerSecurity& ThisServer();
void SetThisServer(ServerSecurity security);

}  // namespace thermos::security

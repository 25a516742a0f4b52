// What a client needs for a cluster with tokens or TLS. docs/security.md is the guide.
#pragma once

#include <string>

namespace thermos {

struct Credentials {
  // Empty for none.
  std::string token;
  // A PEM file with the authorities that sign the servers' certificates. It turns TLS on, and new
  // connections follow its changes.
  std::string tls_ca_file;
  // A name that every server's certificate has. If it is empty, each must have the host at which
  // the server is reached.
  std::string tls_server_name;
};

}  // namespace thermos

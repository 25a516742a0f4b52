#include "client/library/identity.h"

#include <string>
#include <utility>

#include "common/text/address.h"

namespace thermos {

absl::StatusOr<security::Identity> IdentityOf(const Credentials& credentials) {
  security::Identity identity;
  if (!credentials.token.empty()) {
    if (absl::Status form = security::CheckTokenForm(credentials.token); !form.ok()) return form;
    identity.token = [token = credentials.token] { return token; };
  }
  if (!credentials.tls_server_name.empty()) {
    if (credentials.tls_ca_file.empty()) {
      return absl::InvalidArgumentError("tls_server_name needs tls_ca_file, which turns TLS on");
    }
    absl::StatusOr<std::string> name = ParseHost(credentials.tls_server_name);
    if (!name.ok()) return name.status();
    identity.server_name = *std::move(name);
  }
  if (!credentials.tls_ca_file.empty()) {
    auto certificates = security::WatchCertificates({.ca = credentials.tls_ca_file});
    if (!certificates.ok()) return certificates.status();
    identity.certificates = *std::move(certificates);
  }
  return identity;
}

}  // namespace thermos

// What one end of TLS needs: whom it trusts, and what it shows.
#pragma once

#include <functional>
#include <memory>
#include <string>

#include "absl/status/statusor.h"

struct ssl_ctx_st;

namespace thermos::security {

// Paths of PEM files.
struct TlsFiles {
  std::string ca;    // Empty for the system's authorities, which only a TlsSession can use.
  std::string cert;  // With any intermediates after it. Empty, as is the key, to show none.
  std::string key;
  // Insist that `ca` vouches for `cert` as a server and as a client, as it must between servers.
  bool is_peer = false;
};

// The contents of the files at one moment, after they have passed their checks.
struct Certificates {
  std::string ca_pem;
  std::string cert_pem;
  std::string key_pem;
  std::string own_name;                 // One that the certificate is valid for.
  std::shared_ptr<ssl_ctx_st> context;  // For TlsSession.
};

// Returns the latest contents that passed the checks. It is the same object until the files change.
// Thread-safe.
using CertificateSource = std::function<std::shared_ptr<const Certificates>()>;

// An error names the file and the fault.
absl::StatusOr<CertificateSource> WatchCertificates(const TlsFiles& files);

}  // namespace thermos::security

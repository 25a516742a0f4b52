#include "common/security/flags.h"

#include <gflags/gflags.h>
#include <glog/logging.h>
#include <netdb.h>
#include <netinet/in.h>

#include <string>
#include <utility>
#include <vector>

#include "common/process/program.h"
#include "common/security/identity.h"
#include "common/security/watched_files.h"

DEFINE_string(tokens_file, "",
              "A file with a role (read, write, admin or peer) and a token on each line. Callers "
              "then need a token. Changes apply without a restart.");
DEFINE_string(tls_cert_file, "",
              "This server's certificate, in PEM. gRPC and Redis ports then speak only TLS. "
              "Changes to the three TLS files apply without a restart.");
DEFINE_string(tls_key_file, "", "The private key of --tls_cert_file, in PEM.");
DEFINE_string(tls_ca_file, "", "The authorities that sign this cluster's certificates, in PEM.");
DEFINE_string(tls_server_name, "",
              "A name that every server's certificate has. By default each must have the host at "
              "which it is reached.");
DEFINE_bool(allow_unauthenticated, false,
            "Listen beyond loopback without --tokens_file, so that whoever can connect may read, "
            "change and destroy all data.");

namespace thermos::security {
namespace {

bool IsLoopback(const addrinfo& address) {
  if (address.ai_family == AF_INET6) {
    return IN6_IS_ADDR_LOOPBACK(&reinterpret_cast<const sockaddr_in6*>(address.ai_addr)->sin6_addr);
  }
  const in_addr_t ip = reinterpret_cast<const sockaddr_in*>(address.ai_addr)->sin_addr.s_addr;
  return ntohl(ip) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
}

Identity TlsFromFlags() {
  const TlsFiles files{FLAGS_tls_ca_file, FLAGS_tls_cert_file, FLAGS_tls_key_file, true};
  if ((files.ca + files.cert + files.key + FLAGS_tls_server_name).empty()) return {};
  if (files.ca.empty() || files.cert.empty() || files.key.empty()) {
    ExitWithUsageError("TLS needs all of --tls_cert_file, --tls_key_file and --tls_ca_file");
  }
  absl::StatusOr<CertificateSource> certificates = WatchCertificates(files);
  if (!certificates.ok()) ExitWithUsageError(std::string(certificates.status().message()));
  Identity identity{.certificates = *std::move(certificates)};
  if (!FLAGS_tls_server_name.empty()) {
    identity.server_name = FlagOrExit("tls_server_name", ParseHost(FLAGS_tls_server_name));
  }
  return identity;
}

}  // namespace

std::unique_ptr<Ticker> SecureThisServerFromFlags() {
  ServerSecurity security{.identity = TlsFromFlags()};
  std::shared_ptr<WatchedFiles> tokens_file;
  if (!FLAGS_tokens_file.empty()) {
    const auto tokens = std::make_shared<Tokens>();
    tokens_file = std::make_shared<WatchedFiles>(
        std::vector{FLAGS_tokens_file},
        [tokens](const std::vector<std::string>& texts) { return tokens->Replace(texts[0]); });
    if (const absl::Status loaded = tokens_file->Load(); !loaded.ok()) {
      ExitWithUsageError("--tokens_file: " + std::string(loaded.message()));
    }
    security.tokens = tokens;
    security.identity.token = [tokens] { return tokens->own_token(); };
  }
  const CertificateSource certificates = security.identity.certificates;
  SetThisServer(std::move(security));
  if (tokens_file == nullptr && certificates == nullptr) return nullptr;
  return std::make_unique<Ticker>("secrets", WatchedFiles::kReloadInterval, [=] {
    if (tokens_file != nullptr) tokens_file->ReloadIfChanged();
    // So that a mistake is logged when it is made, and not when somebody next connects.
    if (certificates != nullptr) certificates();
  });
}

absl::StatusOr<bool> IsOnlyLoopback(const HostPort& address) {
  const addrinfo hints{.ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  if (const int error = getaddrinfo(address.host.c_str(), nullptr, &hints, &found)) {
    return absl::InvalidArgumentError("cannot listen on " + address.ToString() + ": " +
                                      gai_strerror(error));
  }
  bool all = true;
  for (const addrinfo* one = found; one != nullptr; one = one->ai_next) all &= IsLoopback(*one);
  freeaddrinfo(found);
  return all;
}

void CheckListenOrExit(std::string_view flag, const HostPort& address) {
  if (FlagOrExit(flag, IsOnlyLoopback(address))) return;
  if (FLAGS_tokens_file.empty() && !FLAGS_allow_unauthenticated) {
    ExitWithUsageError("--" + std::string(flag) + ": " + address.ToString() +
                       " is open to other machines, and nothing would ask who is calling. Give "
                       "--tokens_file, or --allow_unauthenticated if you trust the whole network");
  }
  if (!FLAGS_tokens_file.empty() && FLAGS_tls_cert_file.empty()) {
    LOG_FIRST_N(WARNING, 1) << "without --tls_cert_file, tokens cross the network unencrypted";
  }
}

}  // namespace thermos::security

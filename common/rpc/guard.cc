#include "common/rpc/guard.h"

#include <glog/logging.h>
#include <grpc/grpc.h>
#include <grpc/grpc_security.h>
#include <grpc/support/log.h>

#include <string>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_replace.h"
#include "common/process/quote.h"

namespace thermos::rpc {
namespace {

// Adds little to the time in which a changed file is noticed.
constexpr Duration kRevocationInterval = std::chrono::milliseconds(500);

// Only gRPC's C interface asks for certificates at each connection. Its own file watcher would also
// take files that cannot be used, and close the port by that.
class RenewedTls final : public grpc::ServerCredentials {
 public:
  explicit RenewedTls(security::CertificateSource source) : source_(std::move(source)) {}

 private:
  void SetAuthMetadataProcessor(const std::shared_ptr<grpc::AuthMetadataProcessor>&) override {
    LOG(FATAL) << "calls are admitted by the Guard";
  }

  int AddPortToServer(const std::string& address, grpc_server* server) override {
    // Clients need no certificate, and peers are told from them by having one.
    grpc_server_credentials* const credentials = grpc_ssl_server_credentials_create_with_options(
        grpc_ssl_server_credentials_create_options_using_config_fetcher(
            GRPC_SSL_REQUEST_CLIENT_CERTIFICATE_AND_VERIFY, &Fetch, this));
    const int port = grpc_server_add_http2_port(server, address.c_str(), credentials);
    grpc_server_credentials_release(credentials);
    return port;
  }

  static grpc_ssl_certificate_config_reload_status Fetch(
      void* data, grpc_ssl_server_certificate_config** config) {
    auto& self = *static_cast<RenewedTls*>(data);
    const std::lock_guard lock(self.mutex_);
    const std::shared_ptr<const security::Certificates> latest = self.source_();
    if (std::exchange(self.given_, latest) == latest) {
      return GRPC_SSL_CERTIFICATE_CONFIG_RELOAD_UNCHANGED;
    }
    const grpc_ssl_pem_key_cert_pair own{latest->key_pem.c_str(), latest->cert_pem.c_str()};
    *config = grpc_ssl_server_certificate_config_create(latest->ca_pem.c_str(), &own, 1);
    return GRPC_SSL_CERTIFICATE_CONFIG_RELOAD_NEW;
  }

  const security::CertificateSource source_;
  std::mutex mutex_;
  std::shared_ptr<const security::Certificates> given_;
};

// gRPC logs each handshake that fails, so anybody could fill a disk.
void LogSparingly(gpr_log_func_args* entry) {
  if (entry->severity == GPR_LOG_SEVERITY_ERROR && absl::StrContains(entry->file, "/tsi/")) {
    LOG_EVERY_T(WARNING, 60) << "TLS: " << Quote(entry->message);
  } else {
    LOG(WARNING) << "gRPC: " << Quote(entry->message);
  }
}

std::shared_ptr<grpc::ServerCredentials> PortCredentials(const security::Identity& identity) {
  if (identity.certificates == nullptr) return grpc::InsecureServerCredentials();
  gpr_set_log_function(LogSparingly);
  return std::make_shared<RenewedTls>(identity.certificates);
}

// As HostPort writes it, from gRPC's ipv4:1.2.3.4:5 or ipv6:%5B::1%25zone%5D:5.
std::string AddressOfCaller(const grpc::ServerContext& call) {
  std::string address =
      absl::StrReplaceAll(call.peer(), {{"ipv4:", ""}, {"ipv6:", ""}, {"%5B", "["}, {"%5D", "]"}});
  if (const size_t zone = address.find('%'); zone != std::string::npos) {
    address.erase(zone, address.find(']') - zone);
  }
  return address;
}

}  // namespace

Guard::Guard(security::ServerSecurity security)
    : security_(std::move(security)), credentials_(PortCredentials(security_.identity)) {
  if (security_.tokens == nullptr) return;
  lobby_.emplace();
  ticker_.emplace("revoker", kRevocationInterval, [this] { CancelRevoked(); });
}

absl::StatusOr<Guard::Caller> Guard::Admit(const grpc::ServerContext& call, const char* path,
                                           security::Role needed) {
  absl::StatusOr<Caller> caller = Identify(call);
  if (!caller.ok()) {
    LOG_EVERY_T(WARNING, 60) << "refused " << AddressOfCaller(call) << ": "
                             << caller.status().message();
    return caller;
  }
  if (lobby_ && !lobby_->empty()) lobby_->Leave(AddressOfCaller(call));
  if (caller->role >= needed) return caller;
  return absl::PermissionDeniedError(security::ExplainDenial(path + 1, needed, caller->role));
}

absl::StatusOr<Guard::Caller> Guard::Identify(const grpc::ServerContext& call) const {
  const bool may_be_peer =
      security_.identity.certificates == nullptr ||
      !call.auth_context()->FindPropertyValues(GRPC_X509_PEM_CERT_PROPERTY_NAME).empty();
  if (security_.tokens == nullptr) {
    return Caller{may_be_peer ? security::Role::kPeer : security::Role::kAdmin};
  }

  constexpr absl::string_view kScheme = "Bearer ";
  const auto found = call.client_metadata().find("authorization");
  if (found == call.client_metadata().end()) {
    return absl::UnauthenticatedError("the server asks for a token, and none was given");
  }
  const absl::string_view value(found->second.data(), found->second.size());
  if (!absl::StartsWithIgnoreCase(value, kScheme)) {
    return absl::UnauthenticatedError("write the metadata as authorization: Bearer TOKEN");
  }
  const absl::string_view token = absl::StripAsciiWhitespace(value.substr(kScheme.size()));
  auto grant = security_.tokens->Admit({token.data(), token.size()}, may_be_peer);
  if (!grant.ok()) return grant.status();
  return Caller{(*grant)->role(), *std::move(grant)};
}

void Guard::Follow(grpc::ServerContext& stream, const Caller& caller) {
  const std::lock_guard lock(mutex_);
  if (caller.grant != nullptr) streams_[&stream] = caller.grant;
}

void Guard::Forget(grpc::ServerContext& stream) {
  const std::lock_guard lock(mutex_);
  streams_.erase(&stream);
}

void Guard::CancelRevoked() {
  const std::lock_guard lock(mutex_);
  for (const auto& [stream, grant] : streams_) {
    if (grant->role() == security::Role::kNone) stream->TryCancel();
  }
}

}  // namespace thermos::rpc

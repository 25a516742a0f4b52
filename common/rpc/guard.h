// What a server with tokens or TLS does before it takes a call. Private to this folder.
#pragma once

#include <grpcpp/security/server_credentials.h>
#include <grpcpp/server_context.h>

#include <map>
#include <memory>
#include <mutex>
#include <optional>

#include "absl/status/statusor.h"
#include "common/process/ticker.h"
#include "common/security/identity.h"
#include "common/security/lobby.h"

namespace thermos::rpc {

// Thread-safe. It must outlive the gRPC server.
class Guard {
 public:
  struct Caller {
    security::Role role = security::Role::kNone;
    std::shared_ptr<const security::Grant> grant;  // Null on a server without tokens.
  };

  explicit Guard(security::ServerSecurity security);

  // For the port. Each new connection gets the latest certificates.
  const std::shared_ptr<grpc::ServerCredentials>& credentials() const { return credentials_; }
  // Null on a server without tokens, where nobody is a stranger.
  security::Lobby* lobby() { return lobby_ ? &*lobby_ : nullptr; }

  // Fails with UNAUTHENTICATED or PERMISSION_DENIED.
  absl::StatusOr<Caller> Admit(const grpc::ServerContext& call, const char* path,
                               security::Role needed);

  // Until Forget, cancels `stream` soon after its caller's token is revoked.
  void Follow(grpc::ServerContext& stream, const Caller& caller);
  void Forget(grpc::ServerContext& stream);

 private:
  absl::StatusOr<Caller> Identify(const grpc::ServerContext& call) const;
  void CancelRevoked();

  const security::ServerSecurity security_;
  const std::shared_ptr<grpc::ServerCredentials> credentials_;
  std::optional<security::Lobby> lobby_;
  std::mutex mutex_;
  std::map<grpc::ServerContext*, std::shared_ptr<const security::Grant>> streams_;
  std::optional<Ticker> ticker_;  // Last, so that it ends first.
};

}  // namespace thermos::rpc

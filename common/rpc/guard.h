// What a server with tokens or TLS does before it takes a call. Private to this folder.
#pragma once

#include <grpcpp/server_context.h>

#include <map>
#include <memory>
#include <mutex>
#include <optional>

#include "absl/status/statusor.h"
#include "common/process/ticker.h"
#include "common/rpc/door.h"
#include "common/security/tokens.h"

namespace thermos::rpc {

// Thread-safe. It must outlive every call.
class Guard {
 public:
  struct Caller {
    security::Role role = security::Role::kNone;
    std::shared_ptr<const security::Grant> grant;  // Null on a server without tokens.
  };

  // All calls come through `door`. `tokens` is null if callers need none.
  Guard(std::unique_ptr<Door> door, std::shared_ptr<const security::Tokens> tokens);

  Door& door() { return *door_; }

  // Fails with UNAUTHENTICATED or PERMISSION_DENIED, unless the caller has gone.
  absl::StatusOr<Caller> Admit(const grpc::ServerContext& call, const char* path,
                               security::Role needed);

  // Until Forget, cancels `stream` soon after its caller's token is revoked.
  void Follow(grpc::ServerContext& stream, const Caller& caller);
  void Forget(grpc::ServerContext& stream);

 private:
  absl::StatusOr<Caller> Identify(const grpc::ServerContext& call, bool may_be_peer) const;
  void CancelRevoked();

  const std::unique_ptr<Door> door_;
  const std::shared_ptr<const security::Tokens> tokens_;
  std::mutex mutex_;
  std::map<grpc::ServerContext*, std::shared_ptr<const security::Grant>> streams_;
  std::optional<Ticker> ticker_;  // Last, so that it ends first.
};

}  // namespace thermos::rpc

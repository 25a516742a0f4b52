#include "common/rpc/guard.h"

#include <glog/logging.h>
#include <grpc/support/log.h>
#include <grpcpp/version_info.h>

#include <string>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "common/process/quote.h"

namespace thermos::rpc {
namespace {

// Adds little to the time in which a changed file is noticed.
constexpr Duration kRevocationInterval = std::chrono::milliseconds(500);

// gRPC logs each handshake that fails, and a server calls a peer again ten times a second. From
// 1.65 on it logs through Abseil, and has no such hook.
#if GRPC_CPP_VERSION_MINOR < 65
void LogSparingly(gpr_log_func_args* entry) {
  if (entry->severity == GPR_LOG_SEVERITY_ERROR && absl::StrContains(entry->file, "/tsi/")) {
    LOG_EVERY_T(WARNING, 60) << "TLS: " << Quote(entry->message);
  } else {
    LOG(WARNING) << "gRPC: " << Quote(entry->message);
  }
}
#endif

}  // namespace

Guard::Guard(std::unique_ptr<Door> door, std::shared_ptr<const security::Tokens> tokens)
    : door_(std::move(door)), tokens_(std::move(tokens)) {
#if GRPC_CPP_VERSION_MINOR < 65
  gpr_set_log_function(LogSparingly);
#endif
  if (tokens_ != nullptr)
    ticker_.emplace("revoker", kRevocationInterval, [this] { CancelRevoked(); });
}

absl::StatusOr<Guard::Caller> Guard::Admit(const grpc::ServerContext& call, const char* path,
                                           security::Role needed) {
  const std::shared_ptr<Visitor> visitor = door_->Find(call.peer());
  if (visitor == nullptr) return absl::UnavailableError("the connection has ended");
  absl::StatusOr<Caller> caller = Identify(call, visitor->may_be_peer());
  if (!caller.ok()) {
    LOG_EVERY_T(WARNING, 60) << "refused " << visitor->address() << ": "
                             << caller.status().message();
    visitor->OnRefused();
    return caller;
  }
  visitor->OnKnown();
  if (caller->role >= needed) return caller;
  return absl::PermissionDeniedError(security::ExplainDenial(path + 1, needed, caller->role));
}

absl::StatusOr<Guard::Caller> Guard::Identify(const grpc::ServerContext& call,
                                              bool may_be_peer) const {
  if (tokens_ == nullptr)
    return Caller{may_be_peer ? security::Role::kPeer : security::Role::kAdmin};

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
  auto grant = tokens_->Admit({token.data(), token.size()}, may_be_peer);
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

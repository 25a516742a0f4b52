#include "common/rpc/server.h"

#include <glog/logging.h>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "common/rpc/reflection.h"
#include "common/rpc/roles.h"

namespace thermos::rpc {
namespace {

using security::Role;

// Adds little to the time in which a changed tokens file is noticed.
constexpr Duration kRevocationInterval = std::chrono::milliseconds(500);

// Sets the caller's role, or fails with UNAUTHENTICATED.
absl::Status Identify(const Headers& request, bool may_be_peer, Connection::Admission& caller) {
  const security::Tokens* const tokens = security::ThisServer().tokens.get();
  if (tokens == nullptr) {
    caller.role = may_be_peer ? Role::kPeer : Role::kAdmin;
    return absl::OkStatus();
  }
  constexpr absl::string_view kScheme = "Bearer ";
  if (!request.authorization) {
    return absl::UnauthenticatedError("the server asks for a token, and none was given");
  }
  const absl::string_view value = *request.authorization;
  if (!absl::StartsWithIgnoreCase(value, kScheme)) {
    return absl::UnauthenticatedError("write the metadata as authorization: Bearer TOKEN");
  }
  const absl::string_view token = absl::StripAsciiWhitespace(value.substr(kScheme.size()));
  auto grant = tokens->Admit({token.data(), token.size()}, may_be_peer);
  if (!grant.ok()) return grant.status();
  caller.grant = *std::move(grant);
  caller.role = caller.grant->role();
  return absl::OkStatus();
}

std::vector<net::Loop*> PointersTo(const net::Loops& loops) {
  std::vector<net::Loop*> pointers(loops.size());
  std::ranges::transform(loops, pointers.begin(), [](const auto& loop) { return loop.get(); });
  return pointers;
}

}  // namespace

Server::Server(const net::Loops& loops) : Server(PointersTo(loops)) {}

void Server::Start(std::unique_ptr<net::Listener> listener) {
  const auto services = [this] {
    std::set<std::string> names;
    for (const auto& [path, factory] : methods_) names.insert(path.substr(1, path.rfind('/') - 1));
    return names;
  };
  health_.AddTo(*this, services());
  if (security::ThisServer().tokens == nullptr) {
    AddReflection(*this, services());
  } else {
    revocation_timer_.emplace(*loops_.front(), [this] {
      TellConnections(&Connection::EndRevokedCalls);
      revocation_timer_->RingWithin(kRevocationInterval);
    });
    revocation_timer_->RingWithin(kRevocationInterval);
  }
  listener_ = std::move(listener);
  listener_->Start(*loops_.front(), std::bind_front(&Server::Accept, this));
}

void Server::Accept(std::unique_ptr<net::Socket> socket) {
  const size_t loop = accepted_++ % loops_.size();
  const auto forget = [this](Connection& closed) {
    const std::lock_guard lock(mutex_);
    connections_.erase(&closed);
  };
  const auto connection = std::make_shared<Connection>(
      *loops_[loop], std::move(socket),
      Connection::ServerHooks{std::bind_front(&Server::Admit, this, loop), forget});
  const std::lock_guard lock(mutex_);
  connections_[connection.get()] = connection;
  connection->Post(&Connection::Start);
}

Connection::Admission Server::Admit(size_t loop, const Headers& request,
                                    const net::Socket& socket) const {
  Connection::Admission caller;
  const auto method = methods_.find(request.path);
  if (absl::Status known = Identify(request, socket.may_be_peer(), caller); !known.ok()) {
    LOG_EVERY_T(WARNING, 60) << "refused " << socket.remote_address().ToString() << ": "
                             << known.message();
    caller.call = std::move(known);
  } else if (method == methods_.end() || !request.is_grpc) {
    caller.call = absl::UnimplementedError("this port has no such gRPC method");
  } else if (const Role needed = RoleNeededFor(request.path); caller.role < needed) {
    caller.call = absl::PermissionDeniedError(
        security::ExplainDenial(request.path.substr(1), needed, caller.role));
  } else {
    caller.call = method->second(loop);
  }
  return caller;
}

void Server::TellConnections(void (Connection::*action)()) {
  const std::lock_guard lock(mutex_);
  for (const auto& [address, connection] : connections_) connection->Post(action);
}

void Server::BeginDrain() {
  loops_.front()->Call([this] { listener_.reset(); });
  TellConnections(&Connection::SendGoaway);
}

}  // namespace thermos::rpc

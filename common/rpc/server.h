// The serving side of gRPC, with health and reflection.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "common/net/listener.h"
#include "common/rpc/connection.h"
#include "common/rpc/health.h"
#include "common/rpc/method.h"
#include "common/rpc/unary_call.h"

namespace thermos::rpc {

// Add methods, then Start. Connections are assigned to the loops in turn, and their calls run
// there. Destroy the server after the loops have stopped, and before they are destroyed.
//
// If security::ThisServer() has TLS or tokens, a call starts only if the caller has the role that
// roles.cc demands for its method. A method that is not listed there cannot be called at all.
class Server {
 public:
  // Makes the server's end of a call that has come to the loop with this index.
  using Factory = std::function<std::shared_ptr<Call>(size_t loop)>;

  explicit Server(std::vector<net::Loop*> loops) : loops_(std::move(loops)) {}
  explicit Server(const net::Loops& loops);

  void Add(const char* path, Factory factory) { methods_[path] = std::move(factory); }

  // `handler` is void(Request&&, const std::shared_ptr<UnaryCall>&), and must not block.
  template <typename Request, typename Response, typename Handler>
  void AddUnary(Method<Request, Response> method, const Handler& handler) {
    Add(method.path, [handler](size_t loop) {
      return std::make_shared<UnaryCallOf<Request, Handler>>(handler, loop);
    });
  }

  // Call before the loops start, or on the first loop's thread.
  void Start(std::unique_ptr<net::Listener> listener);

  // What the health service says of `service`, or with "" of the whole server. At first all are
  // serving. Thread-safe, and may come before Start.
  void SetServing(const std::string& service, bool serving) { health_.Set(service, serving); }

  // Takes no more connections, and tells clients to make further calls on new ones. Calls under way
  // go on. Not for a thread of the loops.
  void BeginDrain();

 private:
  void Accept(std::unique_ptr<net::Socket> socket);
  Connection::Admission Admit(size_t loop, const Headers& request, const net::Socket& socket) const;
  void TellConnections(void (Connection::*action)());

  const std::vector<net::Loop*> loops_;
  std::map<std::string, Factory> methods_;
  Health health_;
  std::unique_ptr<net::Listener> listener_;
  size_t accepted_ = 0;
  std::optional<net::Timer> revocation_timer_;

  std::mutex mutex_;
  std::map<Connection*, std::shared_ptr<Connection>> connections_;
};

}  // namespace thermos::rpc

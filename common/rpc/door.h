// The port of a server with tokens or TLS. Private to this folder.
#pragma once

#include <functional>
#include <memory>
#include <string>

#include "common/rpc/listener.h"
#include "common/security/identity.h"

namespace thermos::rpc {

// A connection that has come through the door. Thread-safe.
class Visitor {
 public:
  virtual ~Visitor() = default;

  virtual const std::string& address() const = 0;
  // False if it came over TLS without a certificate.
  virtual bool may_be_peer() const = 0;

  // Call one of these for each of its calls, as that has shown a valid token or not.
  virtual void OnKnown() = 0;
  virtual void OnRefused() = 0;
};

// gRPC would take any number of connections from anybody, and on each any number of calls before
// one is looked at: a megabyte from a stranger makes it hold a gigabyte. So the door takes them in
// its stead, ends TLS, and relays each connection over a local socket. Until a connection has shown
// a token it sits in a Lobby, and only its Ration is relayed.
class Door {
 public:
  // Gives gRPC a connected, non-blocking socket. Called from several threads.
  using Receiver = std::function<void(int socket)>;

  static std::unique_ptr<Door> Create(int threads, const security::ServerSecurity& security);
  // Closes the connections. No visitor may outlive it.
  virtual ~Door() = default;

  // The listener must be destroyed before Stop.
  virtual void Open(Listener& listener, Receiver receiver) = 0;
  // Tells each client to make further calls on a new connection.
  virtual void SendGoaways() = 0;
  // Returns when nothing more is relayed, and the receiver is called no more.
  virtual void Stop() = 0;

  // By what gRPC calls the peer. Null once the connection has ended. Thread-safe.
  virtual std::shared_ptr<Visitor> Find(const std::string& peer) = 0;
};

}  // namespace thermos::rpc

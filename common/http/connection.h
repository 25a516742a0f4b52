// One client of the HTTP port.
#pragma once

#include <functional>
#include <optional>

#include "common/net/socket.h"

namespace thermos::http {

// Tells HTTP from TLS by the client's first bytes. It then passes the plain bytes between the
// client and the HTTP library, over a pair of local sockets. Belongs to the loop's thread.
class Connection {
 public:
  struct Options {
    security::CertificateSource certificates;  // Null if TLS is refused.
    // Takes over the library's end, once a request begins.
    std::function<void(int descriptor)> serve;
    // The connection is over, and this is to destroy it.
    std::function<void()> end;
  };

  // Takes over a descriptor that was accepted.
  Connection(net::Loop& loop, int descriptor, Options options);

  bool secure() const { return secure_; }
  HostPort client_address() const { return client_->remote_address(); }

 private:
  void Begin();
  bool ConnectToLibrary();
  void Relay();
  void RelayRequest();
  void RelayResponse();

  net::Loop& loop_;
  const int descriptor_;
  const Options options_;
  net::Timer deadline_;
  std::optional<net::Socket> client_;
  std::optional<net::Socket> library_;  // Until its response has ended.
  size_t request_bytes_ = 0;
  bool secure_ = false;
  bool request_ended_ = false;
  bool response_ended_ = false;
};

}  // namespace thermos::http

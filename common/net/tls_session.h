// The TLS of a Socket.
#pragma once

#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "common/security/certificates.h"

struct ssl_st;

namespace thermos::net {

// One end of TLS on a non-blocking socket, which the caller still owns. The process must ignore
// SIGPIPE. A method that returns nullopt has met the end of the stream, or has failed.
class TlsSession {
 public:
  // The largest TLS record. A read with this much room leaves no bytes buffered in OpenSSL, where
  // epoll would not see them.
  static constexpr size_t kRecordBytes = 16384;

  // A server's end, whose reads and writes carry out the handshake.
  TlsSession(const security::Certificates& certificates, int socket);
  // A client's end, for a server whose certificate must be valid for `server_name`.
  TlsSession(const security::Certificates& certificates, int socket,
             const std::string& server_name);

  // For a client. False if it has to be called again once the socket is readable.
  std::optional<bool> Handshake();

  // How many bytes it has read: 0 if the socket has none.
  std::optional<size_t> Read(std::span<char> room);
  // Removes from `bytes` what the socket takes now. The next write must start with the rest. False
  // on an error.
  bool Write(std::string_view& bytes);

  // Tells the other end that no more will be written.
  void EndWrites();

  // Whether the other end has ended its writes in good order.
  bool has_ended() const;
  // Whether the other end has shown a certificate. If so, it has been verified.
  bool peer_has_certificate() const;
  // Why the last call failed.
  const std::string& failure() const { return failure_; }

 private:
  // After a call that did not succeed: whether it only has to wait for the socket.
  bool MustWait(int result);

  std::unique_ptr<ssl_st, void (*)(ssl_st*)> ssl_;
  std::string failure_;
};

}  // namespace thermos::net

// A TCP connection, with or without TLS.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "common/net/loop.h"
#include "common/net/pending_logins.h"
#include "common/net/resolver.h"
#include "common/net/stream.h"
#include "common/net/tls_session.h"
#include "common/security/identity.h"

namespace thermos::net {

// The process must ignore SIGPIPE.
class Socket final : public Stream, private Loop::Watcher {
 public:
  // Takes over a descriptor that was accepted. `certificates` is null for plaintext, and `logins`
  // for a port without tokens. The socket hears nothing until Attach.
  Socket(int descriptor, const security::Certificates* certificates,
         std::shared_ptr<PendingLogins> logins);
  // Starts to connect to host:port, trying each of the host's addresses. It uses TLS if `identity`
  // has certificates. How long that may take is for the caller to decide.
  Socket(Loop& loop, const std::string& address,
         const security::Identity& identity = security::ThisServer().identity);
  ~Socket() override;

  // These move the socket between loops. Call each on the thread of the loop concerned. The handler
  // runs soon after Attach.
  void Attach(Loop& loop);
  void Detach();

  // Tells the kernel to end the connection once the other host has acknowledged nothing for this
  // long. By default that takes several minutes.
  void LimitSilence(std::chrono::seconds limit) const;

  HostPort remote_address() const;
  HostPort local_address() const;

  bool Read(ByteBuffer& input, size_t bytes) override;
  void EndWrites() override;
  bool HasHungUp() const override;
  bool HasInput() const override;
  void Cork(bool corked) override;
  bool may_be_peer() const override { return !tls_ || tls_->peer_has_certificate(); }
  void OnLoggedIn() override;

 private:
  // What is needed until a socket that dials is open.
  struct Dialling {
    std::shared_ptr<const security::Certificates> certificates;
    std::string server_name;
    std::vector<Endpoint> untried;
    bool connected = false;
  };

  void OnEvents(uint32_t events) override;
  void Write(std::string_view& bytes) override;
  void OnResolved(Resolved endpoints);
  // `error` is why the last address failed.
  void ConnectToNext(int error);
  void ContinueDialling();
  bool ReadRecords(ByteBuffer& input, size_t bytes);
  void Configure() const;
  void Close();

  Loop* loop_ = nullptr;
  int descriptor_ = -1;
  std::optional<TlsSession> tls_;
  std::shared_ptr<PendingLogins> logins_;
  std::shared_ptr<Dialling> dialling_;
  bool hung_up_ = false;  // Once set, reads go on until they find the end of the input.
};

// Dials with this server's identity. For the thread of `loop`.
Dialer DialerOn(Loop& loop);

}  // namespace thermos::net

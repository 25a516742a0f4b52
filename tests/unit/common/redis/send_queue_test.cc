#include <gtest/gtest.h>
#include <openssl/ssl.h>
#include <sys/socket.h>

#include <csignal>
#include <string>

#include "common/resp_server/socket.h"

namespace thermos::redis {
namespace {

using security::TlsSession;
using Tcp = asio::ip::tcp;

security::Certificates Anonymous() {
  security::Certificates none{.context = {SSL_CTX_new(TLS_method()), SSL_CTX_free}};
  SSL_CTX_set_max_proto_version(none.context.get(), TLS1_2_VERSION);
  SSL_CTX_set_cipher_list(none.context.get(), "AECDH:@SECLEVEL=0");
  SSL_CTX_set_mode(none.context.get(), SSL_MODE_ENABLE_PARTIAL_WRITE);
  return none;
}

// The proxy sends a write again only if it is still queued (R8).
TEST(SendQueue, KeepsNoRecordThatLeftBeforeAnError) {
  std::signal(SIGPIPE, SIG_IGN);
  int records_until_error = -1;
  const security::Certificates plain = Anonymous();
  const security::Certificates breaking = Anonymous();
  SSL_CTX_set_msg_callback_arg(breaking.context.get(), &records_until_error);
  SSL_CTX_set_msg_callback(breaking.context.get(), [](int writing, int, int type, const void*,
                                                      size_t, SSL* ssl, void* records) {
    if (writing == 1 && type == SSL3_RT_HEADER && (*static_cast<int*>(records))-- == 0) {
      shutdown(SSL_get_fd(ssl), SHUT_WR);
    }
  });

  asio::io_context io;
  Tcp::acceptor port(io, {asio::ip::address_v4::loopback(), 0});
  Socket sender(io);
  Socket receiver(io);
  sender.connect(port.local_endpoint());
  port.accept(receiver);
  Tune(sender);
  Tune(receiver);
  sender.tls = std::make_unique<TlsSession>(breaking, sender.native_handle(), "receiver");
  receiver.tls = std::make_unique<TlsSession>(plain, receiver.native_handle());
  while (!sender.tls->Handshake().value()) ASSERT_TRUE(receiver.tls->Handshake().has_value());

  SendQueue queue;
  queue.Append(std::string(3 * TlsSession::kRecordBytes, 'x'));
  records_until_error = 1;
  EXPECT_FALSE(queue.Send(sender));
  ByteBuffer arrived;
  while (ReadSome(receiver, arrived)) receiver.wait(Socket::wait_read);
  EXPECT_EQ(arrived.size(), TlsSession::kRecordBytes);
  EXPECT_EQ(queue.size(), 2 * TlsSession::kRecordBytes);
}

}  // namespace
}  // namespace thermos::redis

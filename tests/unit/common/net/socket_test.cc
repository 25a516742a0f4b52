#include "common/net/socket.h"

#include <gmock/gmock.h>
#include <openssl/ssl.h>
#include <sys/socket.h>

#include <csignal>

#include "common/net/listener.h"

namespace thermos::net {
namespace {

security::Certificates Anonymous() {
  security::Certificates none{.context = {SSL_CTX_new(TLS_method()), SSL_CTX_free}};
  SSL_CTX_set_max_proto_version(none.context.get(), TLS1_2_VERSION);
  SSL_CTX_set_cipher_list(none.context.get(), "AECDH:@SECLEVEL=0");
  SSL_CTX_set_mode(none.context.get(),
                   SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER);
  return none;
}

class Sockets : public testing::Test {
 protected:
  // The accepted end reads all that comes.
  void Listen(const security::Certificates* certificates) {
    listener->StartPlain(loop, [this, certificates](int descriptor) {
      accepted = std::make_unique<Socket>(descriptor, certificates, nullptr);
      accepted->set_handler([this] {
        while (accepted->readable() && !ended) ended = !accepted->Read(arrived, kKiB);
      });
      accepted->Attach(loop);
    });
  }
  void RunUntil(absl::FunctionRef<bool()> done) {
    ASSERT_TRUE(loop.RunUntil(done, loop.Now() + std::chrono::minutes(1)));
  }

  Loop loop;
  std::unique_ptr<Listener> listener = Listener::Bind({"127.0.0.1", 0}).value();
  const std::string address = listener->address().ToString();
  std::unique_ptr<Socket> accepted;
  ByteBuffer arrived;
  bool ended = false;
};

TEST_F(Sockets, CarryMoreThanTheKernelTakesAtOnceAndThenTheEnd) {
  Listen(nullptr);
  Socket caller(loop, address);
  caller.Send(std::string(20 * kMiB, 'x'));
  RunUntil([&] { return caller.unsent_bytes() == 0; });
  caller.EndWrites();
  RunUntil([this] { return ended; });
  EXPECT_EQ(arrived.size(), 20 * kMiB);
}

TEST_F(Sockets, ARefusalIsToldApartAndNothingCountsAsSent) {
  listener.reset();
  Socket caller(loop, address);
  caller.Send("abc");
  RunUntil([&] { return !caller.failure().ok(); });
  EXPECT_TRUE(absl::IsNotFound(caller.failure())) << caller.failure();
  EXPECT_EQ(caller.unsent_bytes(), 3);
}

TEST_F(Sockets, ATakenPortIsAClearError) {
  EXPECT_THAT(Listener::Bind(listener->address()).status().ToString(),
              testing::HasSubstr(address + ": the address is already in use"));
}

TEST_F(Sockets, AServerMayWriteBeforeTheHandshake) {
  auto certificates = std::make_shared<security::Certificates>(Anonymous());
  listener->StartPlain(loop, [&](int descriptor) {
    accepted = std::make_unique<Socket>(descriptor, certificates.get(), nullptr);
    accepted->Send("hello");
    accepted->Attach(loop);
  });
  security::Identity identity;
  identity.certificates = [&certificates] { return certificates; };
  Socket caller(loop, address, identity);
  RunUntil([&] { return (caller.readable() && !caller.Read(arrived, kKiB)) || !arrived.empty(); });
  EXPECT_EQ(arrived.view(), "hello");
}

// The proxy sends a write again only if it is still queued (R8).
TEST_F(Sockets, KeepNoRecordThatLeftBeforeAnError) {
  std::signal(SIGPIPE, SIG_IGN);
  int records_until_error = -1;
  const security::Certificates plain = Anonymous();
  auto breaking = std::make_shared<security::Certificates>(Anonymous());
  SSL_CTX_set_msg_callback_arg(breaking->context.get(), &records_until_error);
  SSL_CTX_set_msg_callback(breaking->context.get(), [](int writing, int, int type, const void*,
                                                       size_t, SSL* ssl, void* records) {
    if (writing == 1 && type == SSL3_RT_HEADER && (*static_cast<int*>(records))-- == 0) {
      shutdown(SSL_get_fd(ssl), SHUT_WR);
    }
  });
  Listen(&plain);
  security::Identity identity;
  identity.certificates = [&breaking] { return breaking; };
  Socket caller(loop, address, identity);
  RunUntil([&] { return caller.open(); });

  records_until_error = 1;
  caller.Send(std::string(3 * TlsSession::kRecordBytes, 'x'));
  EXPECT_FALSE(caller.failure().ok());
  RunUntil([this] { return ended; });
  EXPECT_EQ(arrived.size(), TlsSession::kRecordBytes);
  EXPECT_EQ(caller.unsent_bytes(), 2 * TlsSession::kRecordBytes);
}

}  // namespace
}  // namespace thermos::net

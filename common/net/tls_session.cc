#include "common/net/tls_session.h"

#include <glog/logging.h>

#include "common/security/openssl.h"

namespace thermos::net {

TlsSession::TlsSession(const security::Certificates& certificates, int socket)
    : ssl_(SSL_new(certificates.context.get()), SSL_free) {
  CHECK(ssl_ != nullptr && SSL_set_fd(ssl_.get(), socket) == 1) << security::TakeOpenSslError();
  SSL_set_accept_state(ssl_.get());
}

TlsSession::TlsSession(const security::Certificates& certificates, int socket,
                       const std::string& server_name)
    : TlsSession(certificates, socket) {
  CHECK(!server_name.empty()) << "without a name, any certificate would pass";
  SSL_set_connect_state(ssl_.get());
  X509_VERIFY_PARAM* const expected = SSL_get0_param(ssl_.get());
  if (X509_VERIFY_PARAM_set1_ip_asc(expected, server_name.c_str()) == 1) return;
  X509_VERIFY_PARAM_set_hostflags(expected, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
  CHECK_EQ(X509_VERIFY_PARAM_set1_host(expected, server_name.data(), server_name.size()), 1);
  SSL_set_tlsext_host_name(ssl_.get(), server_name.c_str());
}

std::optional<bool> TlsSession::Handshake() {
  ERR_clear_error();
  const int result = SSL_do_handshake(ssl_.get());
  if (result == 1 || MustWait(result)) return result == 1;
  return std::nullopt;
}

std::optional<size_t> TlsSession::Read(std::span<char> room) {
  ERR_clear_error();
  size_t count = 0;
  const int result = SSL_read_ex(ssl_.get(), room.data(), room.size(), &count);
  if (result == 1 || MustWait(result)) return count;
  return std::nullopt;
}

bool TlsSession::Write(std::string_view& bytes) {
  ERR_clear_error();
  for (size_t count = 0; !bytes.empty(); bytes.remove_prefix(count)) {
    const int result = SSL_write_ex(ssl_.get(), bytes.data(), bytes.size(), &count);
    if (result != 1) return MustWait(result);
  }
  return true;
}

void TlsSession::EndWrites() {
  if (failure_.empty() && (SSL_get_shutdown(ssl_.get()) & SSL_SENT_SHUTDOWN) == 0) {
    SSL_shutdown(ssl_.get());
  }
}

bool TlsSession::has_ended() const {
  return (SSL_get_shutdown(ssl_.get()) & SSL_RECEIVED_SHUTDOWN) != 0;
}

bool TlsSession::peer_has_certificate() const {
  return SSL_is_init_finished(ssl_.get()) == 1 && SSL_get0_peer_certificate(ssl_.get()) != nullptr;
}

// A server that writes first has to wait for the client's handshake.
bool TlsSession::MustWait(int result) {
  const int error = SSL_get_error(ssl_.get(), result);
  if (error == SSL_ERROR_WANT_READ || error == SSL_ERROR_WANT_WRITE) return true;
  failure_ = security::TakeOpenSslError();
  if (const auto verdict = SSL_get_verify_result(ssl_.get()); verdict != X509_V_OK) {
    failure_ += std::string(": ") + X509_verify_cert_error_string(verdict);
  }
  return false;
}

}  // namespace thermos::net

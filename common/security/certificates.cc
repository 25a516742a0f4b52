#include "common/security/certificates.h"

#include <arpa/inet.h>
#include <glog/logging.h>
#include <openssl/pem.h>

#include <mutex>
#include <utility>
#include <vector>

#include "common/base/quote.h"
#include "common/security/openssl.h"
#include "common/security/watched_files.h"

namespace thermos::security {
namespace {

absl::Status BadFile(const std::string& path, const std::string& fault) {
  ERR_clear_error();
  return absl::InvalidArgumentError(Quote(path) + " " + fault);
}

Owned<BIO> ReaderOf(const std::string& text) {
  return Owned<BIO>(BIO_new_mem_buf(text.data(), static_cast<int>(text.size())));
}

// Without this callback, OpenSSL would ask for a passphrase at the terminal.
int NoPassphrase(char* /*buffer*/, int /*size*/, int /*writing*/, void* /*data*/) { return -1; }

absl::StatusOr<std::vector<Owned<X509>>> ParseCertificates(const std::string& path,
                                                           const std::string& pem) {
  ERR_clear_error();
  const Owned<BIO> reader = ReaderOf(pem);
  std::vector<Owned<X509>> found;
  while (X509* next = PEM_read_bio_X509(reader.get(), nullptr, NoPassphrase, nullptr)) {
    found.emplace_back(next);
  }
  if (ERR_GET_REASON(ERR_peek_last_error()) != PEM_R_NO_START_LINE) {
    return BadFile(path, "holds a damaged certificate");
  }
  // gRPC would stop reading at a zero byte.
  if (found.empty() || pem.find('\0') != std::string::npos) {
    return BadFile(path, "is not PEM text with a certificate");
  }
  ERR_clear_error();
  return found;
}

// gRPC's clients insist on HTTP/2 by name. Redis's offer nothing.
int ChooseProtocol(SSL* /*ssl*/, const unsigned char** chosen, unsigned char* chosen_size,
                   const unsigned char* offered, unsigned offered_size, void* /*data*/) {
  static constexpr unsigned char kHttp2[] = {2, 'h', '2'};
  const int outcome = SSL_select_next_proto(const_cast<unsigned char**>(chosen), chosen_size,
                                            kHttp2, sizeof kHttp2, offered, offered_size);
  return outcome == OPENSSL_NPN_NEGOTIATED ? SSL_TLSEXT_ERR_OK : SSL_TLSEXT_ERR_NOACK;
}

absl::Status LoadAuthorities(const TlsFiles& files, const Certificates& into) {
  SSL_CTX* const context = into.context.get();
  if (files.ca.empty()) {
    SSL_CTX_set_default_verify_paths(context);
    return absl::OkStatus();
  }
  const auto authorities = ParseCertificates(files.ca, into.ca_pem);
  if (!authorities.ok()) return authorities.status();
  for (const Owned<X509>& authority : *authorities) {
    X509_STORE_add_cert(SSL_CTX_get_cert_store(context), authority.get());
  }
  return absl::OkStatus();
}

absl::Status LoadOwnCertificate(const TlsFiles& files, const Certificates& into) {
  SSL_CTX* const context = into.context.get();
  const auto chain = ParseCertificates(files.cert, into.cert_pem);
  if (!chain.ok()) return chain.status();
  for (const Owned<X509>& link : *chain) {
    const bool taken = link == chain->front() ? SSL_CTX_use_certificate(context, link.get()) == 1
                                              : SSL_CTX_add1_chain_cert(context, link.get()) == 1;
    if (!taken) return BadFile(files.cert, "cannot be used: " + TakeOpenSslError());
  }
  const Owned<EVP_PKEY> key(
      PEM_read_bio_PrivateKey(ReaderOf(into.key_pem).get(), nullptr, NoPassphrase, nullptr));
  if (key == nullptr || into.key_pem.find('\0') != std::string::npos) {
    return BadFile(files.key, "is not PEM text with a private key that needs no passphrase");
  }
  if (X509_check_private_key(chain->front().get(), key.get()) != 1 ||
      SSL_CTX_use_PrivateKey(context, key.get()) != 1) {
    return BadFile(files.key, "is not the key of the first certificate in " + Quote(files.cert));
  }
  return absl::OkStatus();
}

// Verifies this server's certificate as its peers will. They would report a fault only as a failed
// handshake.
absl::Status CheckAsPeer(const TlsFiles& files, SSL_CTX* context) {
  STACK_OF(X509)* intermediates = nullptr;
  SSL_CTX_get0_chain_certs(context, static_cast<void*>(&intermediates));
  for (const int purpose : {X509_PURPOSE_SSL_SERVER, X509_PURPOSE_SSL_CLIENT}) {
    const Owned<X509_STORE_CTX> check(X509_STORE_CTX_new());
    X509_STORE_CTX_init(check.get(), SSL_CTX_get_cert_store(context),
                        SSL_CTX_get0_certificate(context), intermediates);
    X509_STORE_CTX_set_purpose(check.get(), purpose);
    // Its issuer's clock may be a little ahead, and a file is not tried again until it changes.
    X509_STORE_CTX_set_verify_cb(check.get(), [](int ok, X509_STORE_CTX* state) -> int {
      return ok == 1 || X509_STORE_CTX_get_error(state) == X509_V_ERR_CERT_NOT_YET_VALID;
    });
    if (X509_verify_cert(check.get()) == 1) continue;
    const int error = X509_STORE_CTX_get_error(check.get());
    return BadFile(files.cert, error == X509_V_ERR_INVALID_PURPOSE
                                   ? "must allow both serverAuth and clientAuth"
                                   : "is not valid under " + Quote(files.ca) + ": " +
                                         X509_verify_cert_error_string(error));
  }
  return absl::OkStatus();
}

// Empty if there is none.
std::string FirstNameIn(const X509* certificate) {
  const Owned<GENERAL_NAMES> names(static_cast<GENERAL_NAMES*>(
      X509_get_ext_d2i(certificate, NID_subject_alt_name, nullptr, nullptr)));
  for (int i = 0; i < sk_GENERAL_NAME_num(names.get()); ++i) {
    int type = 0;
    const auto* value = static_cast<const ASN1_STRING*>(
        GENERAL_NAME_get0_value(sk_GENERAL_NAME_value(names.get(), i), &type));
    if (type != GEN_DNS && type != GEN_IPADD) continue;
    std::string bytes(reinterpret_cast<const char*>(ASN1_STRING_get0_data(value)),
                      ASN1_STRING_length(value));
    if (type == GEN_DNS) return bytes.starts_with('*') ? bytes.replace(0, 1, "any") : bytes;
    if (bytes.size() != sizeof(in_addr) && bytes.size() != sizeof(in6_addr)) continue;
    char text[INET6_ADDRSTRLEN];
    const bool ipv4 = bytes.size() == sizeof(in_addr);
    inet_ntop(ipv4 ? AF_INET : AF_INET6, bytes.data(), text, sizeof text);
    return text;
  }
  return "";
}

class WatchedCertificates {
 public:
  explicit WatchedCertificates(TlsFiles files)
      : files_(std::move(files)),
        watched_({files_.ca, files_.cert, files_.key},
                 [this](const std::vector<std::string>& texts) { return Adopt(texts); }) {}

  absl::Status Load() { return watched_.Load(); }

  std::shared_ptr<const Certificates> Latest() {
    watched_.ReloadIfChanged();
    const std::lock_guard lock(mutex_);
    return latest_;
  }

 private:
  absl::Status Adopt(const std::vector<std::string>& texts) {
    Certificates made{texts[0], texts[1], texts[2], "", NewTlsContext()};
    absl::Status status = LoadAuthorities(files_, made);
    if (status.ok() && !files_.cert.empty()) status = LoadOwnCertificate(files_, made);
    if (status.ok() && files_.is_peer) status = CheckAsPeer(files_, made.context.get());
    if (!status.ok()) return status;
    if (files_.is_peer) {
      made.own_name = FirstNameIn(SSL_CTX_get0_certificate(made.context.get()));
      if (made.own_name.empty()) {
        return BadFile(files_.cert, "needs a subjectAltName with the server's name or IP address");
      }
    }
    const std::lock_guard lock(mutex_);
    latest_ = std::make_shared<const Certificates>(std::move(made));
    return absl::OkStatus();
  }

  const TlsFiles files_;
  WatchedFiles watched_;
  std::mutex mutex_;
  std::shared_ptr<const Certificates> latest_;
};

}  // namespace

std::shared_ptr<SSL_CTX> NewTlsContext() {
  std::shared_ptr<SSL_CTX> context(SSL_CTX_new(TLS_method()), SSL_CTX_free);
  CHECK(context != nullptr) << TakeOpenSslError();
  SSL_CTX* const raw = context.get();
  SSL_CTX_set_min_proto_version(raw, TLS1_2_VERSION);
  // A client then insists on the server's certificate, and a server checks one if it is shown.
  SSL_CTX_set_verify(raw, SSL_VERIFY_PEER, nullptr);
  // Requests and replies carry their lengths, so a cut stream cannot pass for a whole one.
  SSL_CTX_set_options(raw,
                      SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_TICKET | SSL_OP_IGNORE_UNEXPECTED_EOF);
  SSL_CTX_set_mode(raw, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER |
                            SSL_MODE_RELEASE_BUFFERS);
  // Connections last, and a cache of sessions is memory that strangers could fill.
  SSL_CTX_set_session_cache_mode(raw, SSL_SESS_CACHE_OFF);
  SSL_CTX_set_num_tickets(raw, 0);
  SSL_CTX_set_alpn_select_cb(raw, ChooseProtocol, nullptr);
  return context;
}

absl::StatusOr<CertificateSource> WatchCertificates(const TlsFiles& files) {
  const auto watched = std::make_shared<WatchedCertificates>(files);
  if (absl::Status loaded = watched->Load(); !loaded.ok()) return loaded;
  return CertificateSource([watched] { return watched->Latest(); });
}

}  // namespace thermos::security

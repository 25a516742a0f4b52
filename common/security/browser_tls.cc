#include "common/security/browser_tls.h"

#include <glog/logging.h>

#include <mutex>
#include <utility>

#include "common/security/openssl.h"

namespace thermos::security {
namespace {

std::shared_ptr<const Certificates> WithBrowserContext(const Certificates& original) {
  SSL_CTX* const from = original.context.get();
  auto copy = std::make_shared<Certificates>(original);
  copy->context = NewTlsContext();
  SSL_CTX* const to = copy->context.get();
  SSL_CTX_set_verify(to, SSL_VERIFY_NONE, nullptr);
  SSL_CTX_set_alpn_select_cb(to, nullptr, nullptr);
  STACK_OF(X509)* intermediates = nullptr;
  SSL_CTX_get0_chain_certs(from, static_cast<void*>(&intermediates));
  CHECK_EQ(SSL_CTX_use_cert_and_key(to, SSL_CTX_get0_certificate(from),
                                    SSL_CTX_get0_privatekey(from), intermediates, /*override=*/1),
           1)
      << TakeOpenSslError();
  return copy;
}

}  // namespace

CertificateSource ForBrowsers(CertificateSource source) {
  if (source == nullptr) return nullptr;
  struct Latest {
    std::mutex mutex;
    std::shared_ptr<const Certificates> original;
    std::shared_ptr<const Certificates> copy;
  };
  return [source = std::move(source), latest = std::make_shared<Latest>()] {
    const std::shared_ptr<const Certificates> original = source();
    const std::lock_guard lock(latest->mutex);
    if (std::exchange(latest->original, original) != original) {
      latest->copy = WithBrowserContext(*original);
    }
    return latest->copy;
  };
}

}  // namespace thermos::security

#include "client/kvctl/local/local_secrets.h"

#include <glog/logging.h>
#include <openssl/pem.h>
#include <openssl/rand.h>
#include <sys/stat.h>

#include <fstream>

#include "absl/functional/function_ref.h"
#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "client/kvctl/cluster/connect.h"
#include "client/kvctl/files/files.h"
#include "common/security/openssl.h"
#include "common/security/role.h"

namespace thermos::kvctl {
namespace {

using security::Owned;

constexpr char kTokensFile[] = "tokens";
constexpr char kKeyFile[] = "tls.key";
// Nobody renews it.
constexpr int kCertificateDays = 3650;

std::string NewToken() {
  unsigned char bytes[32];
  CHECK_EQ(RAND_bytes(bytes, sizeof bytes), 1) << security::TakeOpenSslError();
  return absl::BytesToHexString({reinterpret_cast<const char*>(bytes), sizeof bytes});
}

Owned<X509> NewCertificate(EVP_PKEY* key) {
  Owned<X509> made(X509_new());
  X509* const certificate = made.get();
  X509_set_version(certificate, X509_VERSION_3);
  ASN1_INTEGER_set(X509_get_serialNumber(certificate), 1);
  X509_time_adj_ex(X509_getm_notBefore(certificate), -1, 0, nullptr);
  X509_time_adj_ex(X509_getm_notAfter(certificate), kCertificateDays, 0, nullptr);
  X509_NAME* const name = X509_get_subject_name(certificate);
  X509_NAME_add_entry_by_NID(name, NID_commonName, MBSTRING_ASC,
                             reinterpret_cast<const unsigned char*>("kvctl local"), -1, -1, 0);
  X509_set_issuer_name(certificate, name);
  X509_set_pubkey(certificate, key);
  const Owned<X509_EXTENSION> hosts(
      X509V3_EXT_conf_nid(nullptr, nullptr, NID_subject_alt_name, "IP:127.0.0.1,DNS:localhost"));
  CHECK(X509_add_ext(certificate, hosts.get(), -1) == 1 &&
        X509_sign(certificate, key, EVP_sha256()) > 0)
      << security::TakeOpenSslError();
  return made;
}

std::string PemFrom(absl::FunctionRef<int(BIO*)> write) {
  const Owned<BIO> memory(BIO_new(BIO_s_mem()));
  CHECK_EQ(write(memory.get()), 1) << security::TakeOpenSslError();
  char* text = nullptr;
  const size_t size = BIO_get_mem_data(memory.get(), &text);
  return {text, size};
}

}  // namespace

absl::Status LocalSecrets::Create() const {
  if (mkdir(folder_.c_str(), S_IRWXU) != 0) return SystemError("cannot make " + folder_.string());
  absl::Status status;
  std::string tokens;
  using enum security::Role;
  for (const security::Role role : {kRead, kWrite, kAdmin, kPeer}) {
    const std::string token = NewToken();
    absl::StrAppend(&tokens, NameOf(role), " ", token, "\n");
    if (role != kPeer) status.Update(Write(NameOf(role) + ".token", token + "\n"));
  }
  status.Update(Write(kTokensFile, tokens));

  const Owned<EVP_PKEY> key(EVP_PKEY_Q_keygen(nullptr, nullptr, "EC", "P-256"));
  CHECK(key != nullptr) << security::TakeOpenSslError();
  const auto write_key = [&](BIO* out) {
    return PEM_write_bio_PrivateKey(out, key.get(), nullptr, nullptr, 0, nullptr, nullptr);
  };
  const auto write_certificate = [&](BIO* out) {
    return PEM_write_bio_X509(out, NewCertificate(key.get()).get());
  };
  status.Update(Write(kKeyFile, PemFrom(write_key)));
  status.Update(Write(ca_file().filename(), PemFrom(write_certificate)));
  return status;
}

std::vector<std::string> LocalSecrets::ServerFlags() const {
  return {"--tokens_file=" + (folder_ / kTokensFile).string(),
          "--tls_ca_file=" + ca_file().string(), "--tls_cert_file=" + ca_file().string(),
          "--tls_key_file=" + (folder_ / kKeyFile).string()};
}

absl::StatusOr<Credentials> LocalSecrets::AdminCredentials() const {
  absl::StatusOr<std::string> token = ReadToken(admin_token_file());
  if (!token.ok()) return token.status();
  return Credentials{.token = *std::move(token), .tls_ca_file = ca_file()};
}

absl::Status LocalSecrets::Write(const std::string& name, const std::string& text) const {
  std::ofstream file(folder_ / name);
  file << text;
  file.close();
  return file ? absl::OkStatus() : SystemError("cannot write " + (folder_ / name).string());
}

}  // namespace thermos::kvctl

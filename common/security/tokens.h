// The tokens that a server accepts.
#pragma once

#include <array>
#include <atomic>
#include <memory>
#include <mutex>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "common/security/role.h"

namespace thermos::security {

// No error here repeats any part of a token, or of a line that might hold one.
absl::Status CheckTokenForm(std::string_view token);

// The role of one token, shared by all connections that have logged in with it. Thread-safe.
class Grant {
 public:
  explicit Grant(Role role) : role_(role) {}

  // kNone once the token has been removed, or given another role.
  Role role() const { return role_.load(std::memory_order_relaxed); }
  void Revoke() { role_ = Role::kNone; }

 private:
  std::atomic<Role> role_;
};

// Thread-safe.
class Tokens {
 public:
  // Takes the text of a tokens file, and revokes what that no longer lists. After an error nothing
  // has changed.
  absl::Status Replace(std::string_view text);

  // Returns the token's grant, or fails with UNAUTHENTICATED. The time that it takes reveals
  // nothing about any token. `may_be_peer` is false for a caller who came over TLS without a
  // certificate.
  absl::StatusOr<std::shared_ptr<const Grant>> Admit(std::string_view token,
                                                     bool may_be_peer) const;

  // The one that this server shows to others: the first with the role peer.
  std::string own_token() const;

 private:
  // Digests all have the same length, so comparing them does not reveal the length of a token.
  using Digest = std::array<unsigned char, 32>;

  struct KnownToken {
    Digest digest{};
    std::shared_ptr<Grant> grant;
  };

  static Digest DigestOf(std::string_view token);

  mutable std::mutex mutex_;
  std::vector<KnownToken> entries_;
  std::string own_token_;
};

}  // namespace thermos::security

// The address of a Redis server, and how to log in to it.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "common/security/certificates.h"
#include "common/text/address.h"

namespace thermos::kvctl {

struct RedisUrl {
  HostPort address;
  std::string user;
  std::string password;
  bool password_may_be_user = false;  // It stood alone before the @, without a colon.
  std::optional<uint64_t> database;   // Empty if it names none.
  bool tls = false;
  // For TLS. A URL does not say, so set it before connecting.
  std::shared_ptr<const security::Certificates> certificates;
};

// Reads SCHEME://[[USER:]PASSWORD@]HOST[:PORT][/DB][?db=DB], where the scheme is redis or valkey,
// with an s at its end for TLS. An error repeats nothing of the text, which may hold a password.
absl::StatusOr<RedisUrl> ParseRedisUrl(std::string_view text);

}  // namespace thermos::kvctl

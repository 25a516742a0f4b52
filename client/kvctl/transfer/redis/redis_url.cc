#include "client/kvctl/transfer/redis/redis_url.h"

#include <algorithm>
#include <charconv>
#include <optional>
#include <set>

#include "absl/strings/ascii.h"
#include "absl/strings/str_split.h"
#include "common/base/decimal.h"

namespace thermos::kvctl {
namespace {

absl::Status BadUrl(const std::string& why) {
  return absl::InvalidArgumentError("--from: " + why +
                                    "; write redis://[[USER:]PASSWORD@]HOST[:PORT][/DB]");
}

std::optional<std::string> PercentDecode(std::string_view text) {
  std::string decoded;
  for (; !text.empty(); text.remove_prefix(text[0] == '%' ? 3 : 1)) {
    auto byte = static_cast<uint8_t>(text[0]);
    if (byte == '%' && (text.size() < 3 ||
                        std::from_chars(&text[1], &text[2] + 1, byte, 16).ptr != &text[2] + 1)) {
      return std::nullopt;
    }
    decoded += static_cast<char>(byte);
  }
  return decoded;
}

// Cuts `text` off at the first `separator`, and returns what followed that.
std::string CutOffAt(char separator, std::string_view& text) {
  const size_t at = std::min(text.find(separator), text.size());
  std::string rest(text.substr(std::min(at + 1, text.size())));
  text = text.substr(0, at);
  return rest;
}

absl::Status ReadLogin(std::string_view login, RedisUrl& url) {
  // Then the @ belongs to a parameter, and the rest of its password would be taken for the host.
  if (login.find("?password=") != std::string_view::npos ||
      login.find("&password=") != std::string_view::npos) {
    return BadUrl("the password belongs before the host");
  }
  const size_t colon = login.find(':');
  const bool alone = colon == std::string_view::npos;
  const auto user = PercentDecode(alone ? "" : login.substr(0, colon));
  const auto password = PercentDecode(alone ? login : login.substr(colon + 1));
  if (!user || !password) return BadUrl("a % in the user or password must be written %25");
  url.user = *user;
  url.password = *password;
  url.password_may_be_user = alone;
  return absl::OkStatus();
}

absl::Status ReadDatabase(const std::string& path, const std::string& query, RedisUrl& url) {
  std::set<std::string> named = absl::StrSplit(path, '/', absl::SkipEmpty());
  for (const absl::string_view piece : absl::StrSplit(query, '&', absl::SkipEmpty())) {
    const std::string parameter(piece);
    if (!parameter.starts_with("db=")) return BadUrl("the only parameter after ? is db");
    named.insert(parameter.substr(parameter.find('=') + 1));
  }
  if (named.size() > 1) return BadUrl("it names two databases");
  if (named.empty()) return absl::OkStatus();
  const int64_t database = ParseDecimal(*named.begin()).value_or(-1);
  if (database < 0) return BadUrl("the database must be a number");
  url.database = database;
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<RedisUrl> ParseRedisUrl(std::string_view text) {
  constexpr std::string_view kAfterScheme = "://";
  const size_t scheme_end = text.find(kAfterScheme);
  const std::string scheme = absl::AsciiStrToLower(std::string(text.substr(0, scheme_end)));
  RedisUrl url{.tls = scheme == "rediss" || scheme == "valkeys"};
  if (scheme_end == std::string_view::npos ||
      !(url.tls || scheme == "redis" || scheme == "valkey")) {
    return BadUrl("that is not a redis://, rediss://, valkey:// or valkeys:// URL");
  }
  text.remove_prefix(scheme_end + kAfterScheme.size());
  if (const size_t at = text.rfind('@'); at != std::string_view::npos) {
    if (absl::Status read = ReadLogin(text.substr(0, at), url); !read.ok()) return read;
    text.remove_prefix(at + 1);
  }
  const std::string query = CutOffAt('?', text);
  const std::string path = CutOffAt('/', text);
  if (absl::Status read = ReadDatabase(path, query, url); !read.ok()) return read;
  const bool has_port = text.find(':') != std::string_view::npos && !text.ends_with(']');
  const absl::StatusOr<HostPort> address =
      ParseHostPort(std::string(text) + (has_port ? "" : ":6379"));
  if (!address.ok()) return BadUrl("the host or the port is not valid");
  url.address = *address;
  return url;
}

}  // namespace thermos::kvctl

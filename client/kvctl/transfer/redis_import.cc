#include "client/kvctl/transfer/redis_import.h"

#include <algorithm>
#include <cstdlib>
#include <optional>
#include <string>
#include <utility>

#include "absl/strings/str_cat.h"
#include "client/kvctl/transfer/redis_connection.h"
#include "client/kvctl/transfer/redis_copier.h"
#include "common/process/quote.h"

namespace thermos::kvctl {
namespace {

// The database that gets all keys, or nothing if each keeps its own.
absl::StatusOr<std::optional<uint32_t>> TargetDatabase(const ParsedCommand& command,
                                                       const RedisUrl& url) {
  if (command.Has("db")) {
    if (url.database) return std::optional<uint32_t>(command.Number("db"));
    return absl::InvalidArgumentError(
        "--db needs a URL that names the database to copy, such as redis://HOST/0");
  }
  if (url.database.value_or(0) < kDatabases) return std::optional<uint32_t>();
  return absl::InvalidArgumentError(absl::StrCat("Thermos has the databases 0 to ", kDatabases - 1,
                                                 "; say with --db which one gets the keys"));
}

absl::Status CopyCluster(Topology primaries, RedisUrl url, std::chrono::milliseconds timeout,
                         RedisCopier& copier) {
  std::ranges::sort(primaries);
  primaries.erase(std::unique(primaries.begin(), primaries.end()), primaries.end());
  for (const std::string& primary : primaries) {
    const absl::StatusOr<HostPort> address = ParseHostPort(primary);
    if (!address.ok()) return absl::UnavailableError("Redis names a primary " + Quote(primary));
    url.address = *address;
    const auto redis = RedisConnection::Open(url, timeout);
    absl::Status copied = redis.ok() ? copier.CopyServer(**redis, url) : redis.status();
    if (!copied.ok()) return copied;
  }
  return absl::OkStatus();
}

absl::Status AddCertificates(const ParsedCommand& command, RedisUrl& url) {
  const security::TlsFiles files{command.Text("from_ca_file"), command.Text("from_cert_file"),
                                 command.Text("from_key_file")};
  if (!url.tls) {
    if ((files.ca + files.cert + files.key).empty()) return absl::OkStatus();
    return absl::InvalidArgumentError(
        "files for TLS need a URL that starts with rediss:// or valkeys://");
  }
  if (files.cert.empty() != files.key.empty()) {
    return absl::InvalidArgumentError("--from_cert_file and --from_key_file need each other");
  }
  const absl::StatusOr<security::CertificateSource> source = security::WatchCertificates(files);
  if (source.ok()) url.certificates = (*source)();
  return source.status();
}

// Leaves the login that worked in `url`. As for redis-cli, REDISCLI_AUTH keeps the password out of
// the list of processes. A lone word in the URL may then be its user, if it is no password.
absl::StatusOr<std::unique_ptr<RedisConnection>> OpenSource(RedisUrl& url,
                                                            std::chrono::milliseconds timeout) {
  const char* const password = std::getenv("REDISCLI_AUTH");
  if (password != nullptr && url.password.empty()) url.password = password;
  auto redis = RedisConnection::Open(url, timeout);
  if (!absl::IsUnauthenticated(redis.status()) || password == nullptr ||
      !url.password_may_be_user) {
    return redis;
  }
  url.user = std::exchange(url.password, password);
  return RedisConnection::Open(url, timeout);
}

}  // namespace

absl::Status ImportRedis(const ParsedCommand& command, RecordWriter& writer) {
  absl::StatusOr<RedisUrl> url = ParseRedisUrl(command.Text("from"));
  if (!url.ok()) return url.status();
  if (absl::Status added = AddCertificates(command, *url); !added.ok()) return added;
  const auto target = TargetDatabase(command, *url);
  if (!target.ok()) return target.status();
  const std::chrono::milliseconds timeout = command.Time("timeout");
  auto redis = OpenSource(*url, timeout);
  if (!redis.ok()) return redis.status();
  const absl::StatusOr<Topology> before = ReadTopology(**redis, url->address.host);
  if (!before.ok()) return before.status();
  RedisCopier copier(writer, *target);
  absl::Status copied = before->empty() ? copier.CopyServer(**redis, *url)
                                        : CopyCluster(*before, *url, timeout, copier);
  copier.ReportLeftBehind();
  if (!copied.ok() || before->empty()) return copied;

  // Redis may have closed the first connection for being idle.
  if (redis = RedisConnection::Open(*url, timeout); !redis.ok()) return redis.status();
  const absl::StatusOr<Topology> after = ReadTopology(**redis, url->address.host);
  if (!after.ok()) return after.status();
  if (*after != *before) return (*redis)->Failure("slots moved meanwhile, so keys may be missing");
  return absl::OkStatus();
}

}  // namespace thermos::kvctl

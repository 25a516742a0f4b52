#include "client/kvctl/transfer/redis/redis_source.h"

#include <algorithm>
#include <cstdlib>
#include <utility>

#include "absl/strings/str_cat.h"
#include "common/base/quote.h"

namespace thermos::kvctl {
namespace {

absl::StatusOr<DatabaseChoice> ChooseDatabases(const ParsedCommand& command, const RedisUrl& url) {
  if (command.Has("db")) {
    if (url.database) return DatabaseChoice{url.database, command.Number("db")};
    return absl::InvalidArgumentError(
        "--db needs a URL that names the database to copy, such as redis://HOST/0");
  }
  if (url.database.value_or(0) < kDatabases) return DatabaseChoice{url.database, url.database};
  return absl::InvalidArgumentError(absl::StrCat("Thermos has the databases 0 to ", kDatabases - 1,
                                                 "; say with --db which one gets the keys"));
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

std::vector<Shard> ShardsOf(const Topology& topology, const std::string& address) {
  if (topology.empty()) return {{address, SlotSet().set()}};
  std::vector<Shard> shards;
  for (size_t slot = 0; slot < topology.size(); ++slot) {
    const auto found = std::ranges::find(shards, topology[slot], &Shard::address);
    (found == shards.end() ? shards.emplace_back(Shard{topology[slot]}) : *found).slots.set(slot);
  }
  return shards;
}

absl::StatusOr<RedisSource> RedisSource::Of(const ParsedCommand& command) {
  absl::StatusOr<RedisUrl> url = ParseRedisUrl(command.Text("from"));
  if (!url.ok()) return url.status();
  if (absl::Status added = AddCertificates(command, *url); !added.ok()) return added;
  const absl::StatusOr<DatabaseChoice> choice = ChooseDatabases(command, *url);
  if (!choice.ok()) return choice.status();
  return RedisSource{*std::move(url), *choice, command.Time("timeout")};
}

absl::Status RedisSource::Discover() {
  const auto redis = OpenSource(url, timeout);
  if (!redis.ok()) return redis.status();
  const absl::StatusOr<Topology> topology = ReadTopology(**redis, url.address.host);
  if (!topology.ok()) return topology.status();
  is_cluster = !topology->empty();
  shards = ShardsOf(*topology, url.address.ToString());
  return absl::OkStatus();
}

absl::StatusOr<std::unique_ptr<RedisConnection>> RedisSource::Connect(
    const std::string& address, const std::atomic<bool>* stop) const {
  const absl::StatusOr<HostPort> parsed = ParseHostPort(address);
  if (!parsed.ok()) return absl::UnavailableError("Redis names a server " + Quote(address));
  RedisUrl there = url;
  there.address = *parsed;
  return RedisConnection::Open(there, timeout, stop);
}

}  // namespace thermos::kvctl

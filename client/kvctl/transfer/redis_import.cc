#include "client/kvctl/transfer/redis_import.h"

#include <algorithm>
#include <cstdlib>
#include <iostream>
#include <map>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/str_split.h"
#include "client/kvctl/cli/display.h"
#include "client/kvctl/cli/progress_bar.h"
#include "client/kvctl/transfer/redis_connection.h"
#include "common/base/decimal.h"
#include "common/map/slot.h"
#include "common/process/quote.h"

namespace thermos::kvctl {
namespace {

using Type = resp::ReplyToken::Type;

// How much Redis is asked for at once, which it has to buffer.
constexpr std::string_view kScanCount = "1000";
constexpr size_t kFetchBytes = 8 * kMiB;

class Importer {
 public:
  explicit Importer(RecordWriter& writer) : writer_(writer) {}

  absl::Status CopyServer(RedisConnection& redis, const RedisUrl& url) {
    const absl::StatusOr<uint64_t> total = CountKeys(redis, url.database);
    if (!total.ok()) return total.status();
    if (absl::Status asked = AskForTransactions(redis); !asked.ok()) return asked;
    ProgressBar progress(url.address.ToString(), *total);
    uint64_t seen = 0;
    std::string cursor = "0";
    do {
      absl::StatusOr<resp::ReplyReader> page = redis.Call({"SCAN", cursor, "COUNT", kScanCount});
      if (!page.ok()) return page.status();
      page->Next();
      cursor = page->Next().text;
      std::vector<std::string> keys;
      for (page->Next(); !page->done();) keys.emplace_back(page->Next().text);
      seen += keys.size();
      if (absl::Status copied = CopyPage(redis, std::move(keys)); !copied.ok()) return copied;
      progress.Update(std::min(seen, *total), seen);
    } while (cursor != "0");
    return absl::OkStatus();
  }

  void ReportLeftBehind() const {
    for (const auto& [reason, count] : left_behind_) {
      std::cerr << "Left behind " << Counted(count, "key") << " " << reason << ".\n";
    }
    if (!counted_databases_) {
      std::cerr << "The source refuses INFO, so keys in other databases were not counted.\n";
    }
  }

 private:
  // Those of `database`, or 0 if the source does not tell. It notes the others' as left behind.
  absl::StatusOr<uint64_t> CountKeys(RedisConnection& redis, const std::string& database) {
    redis.Queue({"INFO", "keyspace"});
    absl::StatusOr<resp::ReplyReader> reply = redis.Read();
    if (!reply.ok()) return reply.status();
    counted_databases_ = !resp::IsError(reply->rest());
    if (!counted_databases_) return 0;
    uint64_t own = 0;
    const std::string text(reply->Next().text);
    for (const absl::string_view line : absl::StrSplit(text, '\n')) {
      // db0:keys=12,expires=0,avg_ttl=0
      const std::vector<std::string> parts = absl::StrSplit(line, absl::ByAnyChar(":=,"));
      if (parts.size() < 3 || !parts[0].starts_with("db")) continue;
      const std::string number = parts[0].substr(2);
      uint64_t& count = number == database ? own : left_behind_["in database " + Escaped(number)];
      count += ParseDecimal(parts[2]).value_or(0);
    }
    return own;
  }

  // A user that may only read is refused them.
  absl::Status AskForTransactions(RedisConnection& redis) {
    redis.Queue({"MULTI"});
    redis.Queue({"EXEC"});
    absl::StatusOr<resp::ReplyReader> reply = redis.Read();
    if (reply.ok()) reply = redis.Read();
    has_transactions_ = reply.ok() && !resp::IsError(reply->rest());
    return reply.status();
  }

  absl::Status CopyPage(RedisConnection& redis, std::vector<std::string> keys) {
    for (const std::string& key : keys) {
      redis.Queue({"TYPE", key});
      redis.Queue({"STRLEN", key});
    }
    std::vector<std::vector<std::string>> fetches(1);
    size_t fetch_bytes = 0;
    for (std::string& key : keys) {
      absl::StatusOr<resp::ReplyReader> reply = redis.Expect();
      if (!reply.ok()) return reply.status();
      const std::string type(reply->Next().text);
      if (reply = redis.Read(); !reply.ok()) return reply.status();
      const size_t length = reply->Next().number;
      if (type != "string") {
        if (type != "none") ++left_behind_["of type " + Escaped(type)];
      } else if (Fits(key, length)) {
        if (fetch_bytes > kFetchBytes) {
          fetches.emplace_back();
          fetch_bytes = 0;
        }
        fetches.back().push_back(std::move(key));
        fetch_bytes += length;
      }
    }
    for (std::vector<std::string>& fetch : fetches) {
      if (absl::Status copied = CopyStrings(redis, fetch); !copied.ok()) return copied;
    }
    return absl::OkStatus();
  }

  // With a transaction for each key, its value and its expiry belong together.
  absl::Status CopyStrings(RedisConnection& redis, std::span<std::string> keys) {
    for (const std::string& key : keys) {
      if (has_transactions_) redis.Queue({"MULTI"});
      redis.Queue({"PTTL", key});
      redis.Queue({"GET", key});
      if (has_transactions_) redis.Queue({"EXEC"});
    }
    for (std::string& key : keys) {
      absl::StatusOr<resp::ReplyReader> reply;
      for (int i = 0; i < (has_transactions_ ? 4 : 1); ++i) {
        if (reply = redis.Expect(); !reply.ok()) return reply.status();
      }
      if (has_transactions_) reply->Next();
      const int64_t ttl_ms = reply->Next().number;
      if (!has_transactions_) reply = redis.Read();
      if (!reply.ok()) return reply.status();
      const resp::ReplyToken value = reply->Next();
      if (value.type == Type::kError) {
        if (!value.text.starts_with("WRONGTYPE")) return redis.Failure(value.text);
        ++left_behind_["whose type changed meanwhile"];
      }
      // A time to live of -1 is none, 0 is a key's last moment, and -2 is that of a missing key.
      const bool lives = ttl_ms > 0 || ttl_ms == -1;
      if (value.type != Type::kBulk || !lives || !Fits(key, value.text.size())) continue;
      absl::Status added = writer_.Add({std::move(key), std::string(value.text),
                                        static_cast<uint64_t>(std::max<int64_t>(ttl_ms, 0))});
      if (!added.ok()) return added;
    }
    return absl::OkStatus();
  }

  bool Fits(const std::string& key, size_t value_bytes) {
    if (key.size() > kMaxKeyBytes) {
      ++left_behind_["longer than " + HumanBytes(kMaxKeyBytes)];
    } else if (value_bytes > kMaxValueBytes) {
      ++left_behind_["with a value over " + HumanBytes(kMaxValueBytes)];
    }
    return key.size() <= kMaxKeyBytes && value_bytes <= kMaxValueBytes;
  }

  RecordWriter& writer_;
  std::map<std::string, uint64_t> left_behind_;
  bool counted_databases_ = true;
  bool has_transactions_ = false;
};

absl::Status CopyCluster(Topology primaries, RedisUrl url, std::chrono::milliseconds timeout,
                         Importer& importer) {
  std::ranges::sort(primaries);
  primaries.erase(std::unique(primaries.begin(), primaries.end()), primaries.end());
  for (const std::string& primary : primaries) {
    const absl::StatusOr<HostPort> address = ParseHostPort(primary);
    if (!address.ok()) return absl::UnavailableError("Redis names a primary " + Quote(primary));
    url.address = *address;
    const auto redis = RedisConnection::Open(url, timeout);
    absl::Status copied = redis.ok() ? importer.CopyServer(**redis, url) : redis.status();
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
  const std::chrono::milliseconds timeout = command.Time("timeout");
  auto redis = OpenSource(*url, timeout);
  if (!redis.ok()) return redis.status();
  const absl::StatusOr<Topology> before = ReadTopology(**redis, url->address.host);
  if (!before.ok()) return before.status();
  Importer importer(writer);
  absl::Status copied = before->empty() ? importer.CopyServer(**redis, *url)
                                        : CopyCluster(*before, *url, timeout, importer);
  importer.ReportLeftBehind();
  if (!copied.ok() || before->empty()) return copied;

  // Redis may have closed the first connection for being idle.
  if (redis = RedisConnection::Open(*url, timeout); !redis.ok()) return redis.status();
  const absl::StatusOr<Topology> after = ReadTopology(**redis, url->address.host);
  if (!after.ok()) return after.status();
  if (*after != *before) return (*redis)->Failure("slots moved meanwhile, so keys may be missing");
  return absl::OkStatus();
}

}  // namespace thermos::kvctl

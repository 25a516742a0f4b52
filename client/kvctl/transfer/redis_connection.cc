#include "client/kvctl/transfer/redis_connection.h"

#include <algorithm>
#include <csignal>
#include <optional>
#include <utility>

#include "absl/strings/ascii.h"
#include "client/kvctl/cli/display.h"
#include "common/map/slot.h"
#include "common/net/socket.h"

namespace thermos::kvctl {
namespace {

security::Identity IdentityAt(const RedisUrl& url) {
  if (!url.tls) return {};
  std::signal(SIGPIPE, SIG_IGN);  // OpenSSL's writes would raise it.
  return {.certificates = [certificates = url.certificates] { return certificates; }};
}

// Of an error only the code is shown, since a server may repeat the command, password and all.
absl::Status LogIn(RedisConnection& redis, const RedisUrl& url) {
  if (url.user.empty() && url.password.empty()) return absl::OkStatus();
  url.user.empty() ? redis.Queue({"AUTH", url.password})
                   : redis.Queue({"AUTH", url.user, url.password});
  absl::StatusOr<resp::ReplyReader> reply = redis.Read();
  if (!reply.ok() || !resp::IsError(reply->rest())) return reply.status();
  const std::string_view error = reply->Next().text;
  const std::string code(error.begin(), std::ranges::find_if_not(error, absl::ascii_isupper));
  return absl::UnauthenticatedError(
      redis
          .Failure("it refuses the login with " + code +
                   "; check the user and the password, and that it wants one")
          .message());
}

// HELLO needs no permission, but servers before Redis 6 and many proxies lack it.
absl::StatusOr<bool> IsCluster(RedisConnection& redis) {
  redis.Queue({"INFO", "cluster"});
  absl::StatusOr<resp::ReplyReader> reply = redis.Read();
  if (!reply.ok()) return reply.status();
  if (!resp::IsError(reply->rest())) {
    return reply->Next().text.find("cluster_enabled:1") != std::string_view::npos;
  }
  absl::Status refusal = redis.Failure(reply->Next().text);
  if (reply = redis.Call({"HELLO", "2"}); !reply.ok()) return refusal;
  while (!reply->done()) {
    if (reply->Next().text == "mode" && !reply->done()) return reply->Next().text == "cluster";
  }
  return refusal;
}

}  // namespace

absl::StatusOr<std::unique_ptr<RedisConnection>> RedisConnection::Open(
    const RedisUrl& url, std::chrono::milliseconds timeout) {
  std::unique_ptr<RedisConnection> connection(new RedisConnection(url, timeout));
  if (absl::Status status = LogIn(*connection, url); !status.ok()) return status;
  return connection;
}

RedisConnection::RedisConnection(const RedisUrl& url, std::chrono::milliseconds timeout)
    : address_(url.address.ToString()),
      timeout_(timeout),
      client_(std::make_unique<net::Socket>(loop_, address_, IdentityAt(url))) {
  client_.stream().set_handler([this] { progressed_ = true; });
}

absl::StatusOr<resp::ReplyReader> RedisConnection::Read() {
  client_.Flush();
  do {
    if (const std::optional<std::string_view> reply = client_.NextReply()) {
      return resp::ReplyReader(*reply);
    }
    if (!client_.failure().ok()) return Failure(std::string(client_.failure().message()));
    progressed_ = false;
  } while (loop_.RunUntil([this] { return progressed_; }, loop_.Now() + timeout_));
  return Failure("Connection timed out");
}

absl::Status RedisConnection::Failure(std::string_view what) const {
  return absl::UnavailableError("cannot read from the Redis at " + address_ + ": " + Escaped(what));
}

absl::StatusOr<resp::ReplyReader> RedisConnection::Expect() {
  absl::StatusOr<resp::ReplyReader> reply = Read();
  if (reply.ok() && resp::IsError(reply->rest())) return Failure(reply->Next().text);
  return reply;
}

absl::StatusOr<Topology> ReadTopology(RedisConnection& redis, const std::string& own_host) {
  const absl::StatusOr<bool> is_cluster = IsCluster(redis);
  if (!is_cluster.ok()) return is_cluster.status();
  if (!*is_cluster) return Topology();
  absl::StatusOr<resp::ReplyReader> reply = redis.Call({"CLUSTER", "SLOTS"});
  if (!reply.ok()) return reply.status();
  Topology primaries(kSlotCount);
  for (reply->Next(); !reply->done();) {
    resp::ReplyReader range(reply->NextWhole());
    range.Next();
    const int64_t first = std::max<int64_t>(range.Next().number, 0);
    const int64_t last = std::min<int64_t>(range.Next().number, kSlotCount - 1);
    range.Next();
    // A node that does not know its own address leaves it empty.
    const std::string host(range.Next().text);
    const HostPort primary{host.empty() ? own_host : host,
                           static_cast<uint16_t>(range.Next().number)};
    for (int64_t slot = first; slot <= last; ++slot) primaries[slot] = primary.ToString();
  }
  if (std::ranges::count(primaries, "") > 0) return redis.Failure("some slots have no primary");
  return primaries;
}

}  // namespace thermos::kvctl

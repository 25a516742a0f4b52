#include "client/kvctl/transfer/redis/redis_connection.h"

#include <algorithm>
#include <csignal>
#include <optional>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/str_split.h"
#include "client/kvctl/terminal/display.h"
#include "common/map/slot.h"
#include "common/net/socket.h"
#include "common/resp/limits.h"

namespace thermos::kvctl {
namespace {

constexpr Duration kStopCheckInterval = std::chrono::milliseconds(50);
constexpr size_t kRawReadBytes = 256 * kKiB;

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
    const RedisUrl& url, std::chrono::milliseconds timeout, const std::atomic<bool>* stop) {
  std::unique_ptr<RedisConnection> connection(new RedisConnection(url, timeout, stop));
  if (absl::Status status = LogIn(*connection, url); !status.ok()) return status;
  return connection;
}

RedisConnection::RedisConnection(const RedisUrl& url, std::chrono::milliseconds timeout,
                                 const std::atomic<bool>* stop)
    : address_(url.address.ToString()),
      timeout_(timeout),
      stop_(stop),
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
  } while (AwaitProgress(timeout_));
  return Failure("Connection timed out");
}

bool RedisConnection::AwaitProgress(Duration wait) {
  progressed_ = false;
  const Instant deadline = loop_.Now() + wait;
  while (loop_.Now() < deadline && (stop_ == nullptr || !*stop_)) {
    const Instant until = std::min(deadline, loop_.Now() + kStopCheckInterval);
    if (loop_.RunUntil([this] { return progressed_; }, until)) return true;
  }
  return false;
}

absl::StatusOr<bool> RedisConnection::ReceiveWithin(Duration wait) {
  client_.Flush();
  raw_.DropFront(std::exchange(consumed_, 0));
  net::Stream& stream = client_.stream();
  const size_t before = raw_.size();
  do {
    while (!has_ended_ && stream.readable() && raw_.size() == before) {
      has_ended_ = !stream.Read(raw_, kRawReadBytes);
    }
    if (raw_.size() > before) return true;
    if (!stream.failure().ok()) return Failure(std::string(stream.failure().message()));
    if (has_ended_) return Failure("the connection was closed");
  } while (AwaitProgress(wait));
  return false;
}

absl::Status RedisConnection::Receive() {
  if (stop_ != nullptr && *stop_) return absl::CancelledError();
  const absl::StatusOr<bool> received = ReceiveWithin(timeout_);
  return received.value_or(true) ? received.status() : Failure("Connection timed out");
}

absl::StatusOr<std::string> RedisConnection::ReadLine() {
  size_t end = 0;
  while ((end = unread().find('\n')) == std::string_view::npos) {
    if (unread().size() > resp::kMaxInlineBytes) return Failure("it does not speak RESP");
    if (absl::Status received = Receive(); !received.ok()) return received;
  }
  std::string line(unread().substr(0, end));
  Consume(end + 1);
  if (line.ends_with('\r')) line.pop_back();
  return line;
}

absl::Status RedisConnection::ReadBytes(uint64_t count,
                                        absl::FunctionRef<absl::Status(std::string_view)> take) {
  while (count > 0) {
    absl::Status status = unread().empty() ? Receive() : absl::OkStatus();
    const std::string_view piece = unread().substr(0, count);
    if (status.ok()) status = take(piece);
    if (!status.ok()) return status;
    Consume(piece.size());
    count -= piece.size();
  }
  return absl::OkStatus();
}

absl::Status RedisConnection::Failure(std::string_view what) const {
  return absl::UnavailableError("cannot read from the Redis at " + address_ + ": " + Escaped(what));
}

absl::StatusOr<resp::ReplyReader> RedisConnection::Expect() {
  absl::StatusOr<resp::ReplyReader> reply = Read();
  if (reply.ok() && resp::IsError(reply->rest())) return Failure(reply->Next().text);
  return reply;
}

absl::StatusOr<InfoFields> ReadInfo(RedisConnection& redis, std::string_view section) {
  redis.Queue({"INFO", section});
  absl::StatusOr<resp::ReplyReader> reply = redis.Read();
  if (!reply.ok()) return reply.status();
  if (resp::IsError(reply->rest())) return InfoFields();
  // The heading becomes a field too, so a section without keys is not empty.
  const std::string text(reply->Next().text);
  InfoFields fields;
  for (const absl::string_view line : absl::StrSplit(text, "\r\n")) {
    fields.insert(
        std::pair<std::string, std::string>(absl::StrSplit(line, absl::MaxSplits(':', 1))));
  }
  return fields;
}

InfoFields SplitInfoField(const std::string& value) {
  return absl::StrSplit(value, absl::ByAnyChar(",="));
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

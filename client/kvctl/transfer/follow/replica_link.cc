#include "client/kvctl/transfer/follow/replica_link.h"

#include <algorithm>
#include <sstream>
#include <utility>

#include "client/kvctl/terminal/display.h"
#include "client/kvctl/terminal/progress_bar.h"
#include "common/base/decimal.h"

namespace thermos::kvctl {
namespace {

// A new offset is acknowledged within the first of these, so that a WAIT at the source ends soon.
// The old one is repeated after the second, because the source waits for an acknowledgement after a
// snapshot.
constexpr Duration kLinkPollInterval = std::chrono::milliseconds(10);
constexpr Duration kAcknowledgeInterval = std::chrono::milliseconds(100);
// The source sends a PING every ten seconds.
constexpr Duration kLeastSilenceLimit = std::chrono::seconds(30);

constexpr size_t kGivenBytes = kMiB;
// The file is emptied once all of it has been given, if it has this much.
constexpr uint64_t kReusedBacklogBytes = 16 * kMiB;
constexpr uint64_t kMaxBacklogBytes = uint64_t{64} << 30;

// The source cannot serve a replica now, but may soon.
bool IsTransientRefusal(const std::string& error) {
  return error.starts_with("LOADING") || error.starts_with("NOMASTERLINK") ||
         error.starts_with("MASTERDOWN") || error.starts_with("BUSY") ||
         error.find("BGSAVE") != std::string::npos;
}

}  // namespace

absl::StatusOr<std::unique_ptr<ReplicaLink>> ReplicaLink::Open(
    std::unique_ptr<RedisConnection> redis, const Position& from, Duration timeout,
    const std::atomic<bool>& stop) {
  absl::StatusOr<TemporaryFile> backlog = TemporaryFile::Create("the source's writes");
  if (!backlog.ok()) return backlog.status();
  std::unique_ptr<ReplicaLink> link(new ReplicaLink(std::move(redis), *std::move(backlog)));
  absl::Status status = link->Greet();
  if (status.ok()) status = link->AskForHistory(from);
  if (!status.ok()) return status;
  link->received_offset_ = link->start_.offset;
  link->thread_ = std::thread([self = link.get(), timeout, &stop] {
    const absl::Status end = self->ReceiveWrites(std::max(timeout, kLeastSilenceLimit), stop);
    const std::lock_guard lock(self->mutex_);
    self->end_ = end;
    self->changed_.notify_all();
  });
  return link;
}

ReplicaLink::~ReplicaLink() {
  is_closing_ = true;
  if (thread_.joinable()) thread_.join();
}

// Only Valkey understands `version`, and without it sends no hash whose fields expire. No port is
// announced, so that Sentinel does not try to make kvctl a primary.
absl::Status ReplicaLink::Greet() {
  redis_->Queue({"REPLCONF", "capa", "eof", "capa", "psync2"});
  redis_->Queue({"REPLCONF", "version", "9.0.0"});
  const absl::Status first = redis_->Read().status();
  return first.ok() ? redis_->Read().status() : first;
}

absl::StatusOr<std::string> ReplicaLink::ReadLineAfterKeepalives() {
  while (true) {
    absl::StatusOr<std::string> line = redis_->ReadLine();
    if (!line.ok() || !line->empty()) return line;
  }
}

absl::Status ReplicaLink::AskForHistory(const Position& from) {
  from.is_loaded() ? redis_->Queue({"PSYNC", from.replication_id, std::to_string(from.offset + 1)})
                   : redis_->Queue({"PSYNC", "?", "-1"});
  const absl::StatusOr<std::string> line = ReadLineAfterKeepalives();
  if (!line.ok()) return line.status();
  if (resp::IsError(*line)) {
    const std::string error = line->substr(1, 200);
    if (IsTransientRefusal(error)) return redis_->Failure(error);
    return absl::FailedPreconditionError(
        "the Redis at " + redis_->address() + " forbids PSYNC, which --follow needs (" +
        Escaped(error) +
        "). Give the user +psync and +replconf; or stop the writers, and copy it with kvctl import "
        "--from=URL, without --follow");
  }
  std::istringstream words(*line);
  std::string verdict;
  std::string id;
  words >> verdict >> id;
  if (verdict == "+CONTINUE" && from.is_loaded()) {
    start_ = from;
    if (!id.empty()) start_.replication_id = id;
    return absl::OkStatus();
  }
  start_.replication_id = id;
  if (verdict != "+FULLRESYNC" || !(words >> start_.offset) || start_.offset < 0) {
    return redis_->Failure("its answer to PSYNC makes no sense");
  }
  return ReceiveSnapshot();
}

// It comes as $LENGTH and so many bytes, or as $EOF:MARK and bytes up to that mark.
absl::Status ReplicaLink::ReceiveSnapshot() {
  constexpr std::string_view kBeforeMark = "$EOF:";
  absl::StatusOr<TemporaryFile> file = TemporaryFile::Create("the source's snapshot");
  if (!file.ok()) return file.status();
  const absl::StatusOr<std::string> line = ReadLineAfterKeepalives();
  if (!line.ok()) return line.status();
  const std::string mark = line->starts_with(kBeforeMark) ? line->substr(kBeforeMark.size()) : "";
  const int64_t length = line->starts_with('$') ? ParseDecimal(line->substr(1)).value_or(0) : 0;
  if (mark.empty() && length <= 0)
    return redis_->Failure("it sends no snapshot: " + line->substr(0, 200));

  ProgressBar progress("Receiving", length, "byte");
  const auto keep = [&](std::string_view bytes) {
    progress.Update(file->size(), file->size());
    return file->Append(bytes);
  };
  absl::Status status = redis_->ReadBytes(length, keep);
  while (status.ok() && !mark.empty() && !redis_->unread().starts_with(mark)) {
    const std::string_view unread = redis_->unread();
    // The mark may have begun in the last bytes.
    const size_t bytes =
        std::min(unread.find(mark), unread.size() - std::min(unread.size(), mark.size() - 1));
    status = bytes > 0 ? redis_->ReadBytes(bytes, keep) : redis_->Receive();
  }
  if (!status.ok()) return status;
  redis_->Consume(mark.size());
  snapshot_.emplace("the snapshot of " + redis_->address(), *std::move(file));
  return absl::OkStatus();
}

absl::Status ReplicaLink::ReceiveWrites(Duration timeout, const std::atomic<bool>& stop) {
  const Clock& clock = SystemClock();
  Instant last_heard = clock.Now();
  Instant acknowledge_at;
  int64_t told = 0;
  while (!is_closing_ && !stop) {
    if (const std::string_view bytes = redis_->unread(); !bytes.empty()) {
      const std::lock_guard lock(mutex_);
      if (backlog_.size() > kMaxBacklogBytes)
        return redis_->Failure("64 GiB of writes are waiting");
      if (absl::Status kept = backlog_.Append(bytes); !kept.ok()) return kept;
      redis_->Consume(bytes.size());
      received_offset_ += std::ssize(bytes);
      last_heard = clock.Now();
      changed_.notify_all();
    }
    if (clock.Now() > last_heard + timeout) return redis_->Failure("Connection timed out");
    if (told != acknowledged_ || clock.Now() >= acknowledge_at) {
      told = acknowledged_;
      redis_->Queue({"REPLCONF", "ACK", std::to_string(told)});
      acknowledge_at = clock.Now() + kAcknowledgeInterval;
    }
    if (const auto received = redis_->ReceiveWithin(kLinkPollInterval); !received.ok())
      return received.status();
  }
  return absl::CancelledError();
}

absl::Status ReplicaLink::Read(ByteBuffer& out, Duration wait) {
  std::unique_lock lock(mutex_);
  changed_.wait_for(lock, wait, [this] { return given_bytes_ < backlog_.size() || !end_.ok(); });
  const size_t bytes = std::min<uint64_t>(backlog_.size() - given_bytes_, kGivenBytes);
  if (bytes == 0) return end_;
  if (absl::Status read = backlog_.ReadAt(given_bytes_, {out.Reserve(bytes), bytes}); !read.ok())
    return read;
  out.Commit(bytes);
  given_bytes_ += bytes;
  if (given_bytes_ < std::max(backlog_.size(), kReusedBacklogBytes)) return absl::OkStatus();
  given_bytes_ = 0;
  return backlog_.Clear();
}

}  // namespace thermos::kvctl

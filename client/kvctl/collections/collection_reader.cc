#include "client/kvctl/collections/collection_reader.h"

#include <algorithm>
#include <deque>
#include <memory>
#include <vector>

#include "absl/strings/str_cat.h"
#include "client/kvctl/collections/cursor.h"
#include "client/kvctl/terminal/display.h"
#include "client/kvctl/transfer/records/elements.h"
#include "common/base/quote.h"

namespace thermos::kvctl {
namespace {

// The sizes of elements are not known beforehand, so rounds start small and grow towards this.
constexpr size_t kRoundBytes = kMiB;
constexpr size_t kFirstElementsPerRound = 128;
// At these counts a round holds a server for about a millisecond.
constexpr size_t kMaxElementsPerRound = 4096;
constexpr size_t kMaxKeysPerRound = 128;

// The count for the round after one of `count` that gave `replies`.
size_t NextCount(size_t count, std::span<const v1::Reply> replies, size_t most) {
  size_t bytes = 1;
  for (const v1::Reply& reply : replies) bytes += reply.ByteSizeLong();
  return std::clamp<size_t>(count * kRoundBytes / bytes, 1, std::min(2 * count, most));
}

std::unique_ptr<Cursor> CursorFor(v1::Elements::Type type, const ReadOptions& options) {
  if (type == v1::Elements::STREAM) return MakeStreamCursor(options.with_groups);
  const bool by_rank =
      type == v1::Elements::LIST || (type == v1::Elements::SORTED_SET && options.by_score);
  return by_rank ? MakeRankCursor(type) : MakeScanCursor(type);
}

// Whether the error says that the key, or a group of its stream, is no longer what it was.
bool ShowsChange(const std::string& error) {
  return error.starts_with("WRONGTYPE") || error.starts_with("NOGROUP") ||
         error.ends_with("no such key");
}

}  // namespace

// One collection that is being read. Each round asks for its type and its time to live too.
class CollectionReader::Reading {
 public:
  Reading(const Record& key, const ReadOptions& options)
      : key_(key), cursor_(CursorFor(key.elements.type(), options)), parts_(key) {}

  const std::string& key() const { return key_.key; }
  bool done() const { return done_; }
  bool has_changed() const { return has_changed_ || cursor_->has_shifted(); }

  CommandGroup NextCommands() {
    CommandGroup commands = cursor_->NextCommands(key(), count);
    commands.insert(commands.begin(), {RedisCommand{"TYPE", key()}, RedisCommand{"PTTL", key()}});
    return commands;
  }

  absl::Status Take(std::span<v1::Reply> replies, Sink sink) {
    count = NextCount(count, replies, kMaxElementsPerRound);
    const bool is_first = !std::exchange(has_begun_, true);
    const std::string& type = replies[0].status();
    // A time to live of -1 is none, 0 is a key's last moment, and -2 is that of a missing key.
    const int64_t ttl_ms = replies[1].integer();
    const bool has_gone = type == "none" || ttl_ms == 0 || ttl_ms == -2;
    bool is_intact = !has_gone && type == NameOf(key_.elements.type());
    for (const v1::Reply& reply : replies) {
      if (!reply.has_error()) continue;
      if (!ShowsChange(reply.error())) return absl::UnavailableError(reply.error());
      is_intact = false;
    }
    if (is_intact) {
      if (is_first && key_.expires_at_ms == 0)
        parts_.header().ttl_ms = std::max<int64_t>(ttl_ms, 0);
      if (absl::Status taken = cursor_->Take(replies.subspan(2), parts_); !taken.ok()) return taken;
    }
    has_changed_ = !is_intact && !(is_first && has_gone);
    done_ = !is_intact || cursor_->done();
    if (done_ && (is_intact || !is_first)) parts_.Finish();
    return Deliver(sink);
  }

  size_t count = kFirstElementsPerRound;  // For the next round.
  bool sink_has_failed = false;

 private:
  absl::Status Deliver(Sink sink) {
    const auto is_too_large = [](const std::string& item) { return item.size() > kMaxValueBytes; };
    for (Record& record : parts_.TakeRecords()) {
      if (std::ranges::any_of(record.elements.items(), is_too_large) ||
          record.elements.ByteSizeLong() > kMaxPartBytes) {
        return absl::OutOfRangeError("it has an element over " + HumanBytes(kMaxValueBytes));
      }
      absl::Status taken = sink(std::move(record));
      sink_has_failed = !taken.ok();
      if (sink_has_failed) return taken;
    }
    return absl::OkStatus();
  }

  const Record& key_;
  const std::unique_ptr<Cursor> cursor_;
  PartBuilder parts_;
  bool has_begun_ = false;
  bool has_changed_ = false;
  bool done_ = false;
};

absl::Status CollectionReader::Read(CommandSource& source, std::span<const Record> keys,
                                    Sink sink) {
  while (!keys.empty()) {
    const size_t count = std::min(keys.size(), keys_per_round_);
    std::deque<Reading> readings;
    std::vector<CommandGroup> groups;
    for (const Record& key : keys.first(count)) {
      groups.push_back(readings.emplace_back(key, options_).NextCommands());
    }
    absl::StatusOr<std::vector<v1::Reply>> replies = source.Run(groups);
    if (absl::IsOutOfRange(replies.status())) {
      keys_per_round_ = 1;
      if (count > 1) continue;
      readings[0].count = 1;
      keys = keys.subspan(1);
      absl::Status read = FinishKey(readings[0], ReadRest(source, readings[0], {}, sink));
      if (!read.ok()) return read;
      continue;
    }
    if (!replies.ok()) return replies.status();
    // A short last round says little about how many keys would fit.
    const size_t fitting = NextCount(count, *replies, kMaxKeysPerRound);
    if (count == keys_per_round_ || fitting < count) keys_per_round_ = fitting;
    std::span<v1::Reply> rest = *replies;
    for (size_t i = 0; i < count; rest = rest.subspan(groups[i++].size())) {
      absl::Status read =
          FinishKey(readings[i], ReadRest(source, readings[i], rest.first(groups[i].size()), sink));
      if (!read.ok()) return read;
    }
    keys = keys.subspan(count);
  }
  return absl::OkStatus();
}

absl::Status CollectionReader::ReadRest(CommandSource& source, Reading& reading,
                                        std::span<v1::Reply> first, Sink sink) {
  absl::Status status = first.empty() ? absl::OkStatus() : reading.Take(first, sink);
  while (status.ok() && !reading.done()) {
    const CommandGroup commands = reading.NextCommands();
    absl::StatusOr<std::vector<v1::Reply>> replies = source.Run({&commands, 1});
    if (absl::IsOutOfRange(replies.status()) && reading.count > 1) {
      reading.count = 1;
    } else {
      status = replies.ok() ? reading.Take(*replies, sink) : replies.status();
    }
  }
  return status;
}

absl::Status CollectionReader::FinishKey(const Reading& reading, const absl::Status& status) {
  if (reading.has_changed() && changed_keys_++ == 0) first_changed_key_ = reading.key();
  if (status.ok() || reading.sink_has_failed) return status;
  return {status.code(),
          absl::StrCat("cannot read ", Quote(reading.key()), ": ", status.message())};
}

std::string CollectionReader::Warning() const {
  if (changed_keys_ == 0) return "";
  return absl::StrCat(
      "Elements may be missing or repeated in ", Counted(changed_keys_, "collection"),
      " that changed during the reading, such as ", Quote(first_changed_key_), ".\n");
}

}  // namespace thermos::kvctl

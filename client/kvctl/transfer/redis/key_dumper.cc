#include "client/kvctl/transfer/redis/key_dumper.h"

#include <algorithm>
#include <deque>
#include <map>
#include <utility>

#include "absl/strings/str_cat.h"
#include "client/kvctl/terminal/display.h"
#include "client/kvctl/terminal/progress_bar.h"
#include "common/base/decimal.h"
#include "common/base/quote.h"
#include "common/rdb/payload.h"
#include "common/rdb/writer.h"

namespace thermos::kvctl {
namespace {

// How much Redis is asked for at once, which it has to buffer. A collection's size is not known.
constexpr std::string_view kScanCount = "1000";
constexpr size_t kFetchBytes = 8 * kMiB;
constexpr size_t kAssumedCollectionBytes = 64 * kKiB;

// The keys of all servers, as one RDB file.
class DumpFile {
 public:
  explicit DumpFile(TemporaryFile file) : file_(std::move(file)) {}

  // For small additions.
  std::string& tail() { return tail_; }
  absl::Status Append(std::string_view bytes) {
    tail_ += bytes;
    return tail_.size() < kMiB ? absl::OkStatus() : file_.Append(std::exchange(tail_, {}));
  }
  absl::StatusOr<InputFile> Finish() && {
    if (absl::Status kept = file_.Append(tail_ + rdb::FileTrailer({})); !kept.ok()) return kept;
    return InputFile("the copy of the source", std::move(file_));
  }

 private:
  TemporaryFile file_;
  std::string tail_ = rdb::FileHeader(rdb::kNewestRedisVersion);
};

class ServerDumper {
 public:
  ServerDumper(RedisConnection& redis, DumpFile& file, Omissions& omissions)
      : redis_(redis), file_(file), omissions_(omissions) {}

  // Adds to `notes` what the user should know of the databases that it has not read.
  absl::Status Dump(const DatabaseChoice& choice, std::map<std::string, uint64_t>& notes) {
    const absl::StatusOr<InfoFields> info = ReadInfo(redis_, "keyspace");
    if (!info.ok()) return info.status();
    if (absl::Status tried = TryTransaction(); !tried.ok()) return tried;
    std::map<uint64_t, uint64_t> counts = {{choice.only.value_or(0), 0}};
    for (const auto& [name, value] : *info) {
      const auto number = name.starts_with("db") ? ParseDecimal(name.substr(2)) : std::nullopt;
      if (number) counts[*number] = ParseDecimal(SplitInfoField(value)["keys"]).value_or(0);
    }
    if (info->empty()) {
      notes["The source refuses INFO, so keys left behind in other databases were not counted."];
      for (uint64_t each = 0; !choice.only && each < kDatabases; ++each) counts[each];
    }
    for (const auto& [database, keys] : counts) {
      if (!choice.Takes(database)) {
        notes[absl::StrCat("in database ", database)] += keys;
        continue;
      }
      const absl::StatusOr<std::string> refusal = Select(database);
      absl::Status status = refusal.status();
      if (refusal.ok() && refusal->empty()) {
        status = DumpDatabase(keys);
      } else if (refusal.ok() && choice.only) {
        status = redis_.Failure(*refusal);
      } else if (refusal.ok() && keys > 0) {
        omissions_.Add(absl::StrCat(Counted(keys, "key"), " in database ", database,
                                    ", which the source refuses to SELECT"));
      } else if (refusal.ok() && refusal->starts_with("NOPERM")) {
        notes["The source refuses SELECT, so not all databases were read."];
      }
      if (!status.ok()) return status;
    }
    return absl::OkStatus();
  }

 private:
  // A string is read with GET, which every server has, whatever its own format is.
  struct Wanted {
    std::string key;
    bool is_string = false;
    size_t bytes = kAssumedCollectionBytes;
  };

  // With a transaction for each key, its value and its expiry belong together. A user that may only
  // read is refused one.
  absl::Status TryTransaction() {
    redis_.Queue({"MULTI"});
    redis_.Queue({"EXEC"});
    absl::StatusOr<resp::ReplyReader> reply = redis_.Read();
    if (reply.ok()) reply = redis_.Read();
    has_transactions_ = reply.ok() && !resp::IsError(reply->rest());
    return reply.status();
  }

  // Gives the server's error, or nothing.
  absl::StatusOr<std::string> Select(uint64_t database) {
    if (database == database_) return "";
    redis_.Queue({"SELECT", std::to_string(database)});
    absl::StatusOr<resp::ReplyReader> reply = redis_.Read();
    if (!reply.ok()) return reply.status();
    if (resp::IsError(reply->rest())) return std::string(reply->Next().text);
    database_ = database;
    return "";
  }

  absl::Status DumpDatabase(uint64_t total) {
    rdb::AppendSelect(database_, file_.tail());
    ProgressBar progress(absl::StrCat(redis_.address(), "/", database_), total, "key");
    uint64_t seen = 0;
    std::string cursor = "0";
    do {
      absl::StatusOr<resp::ReplyReader> page = redis_.Call({"SCAN", cursor, "COUNT", kScanCount});
      if (!page.ok()) return page.status();
      page->Next();
      cursor = page->Next().text;
      std::vector<std::string> keys;
      for (page->Next(); !page->done();) keys.emplace_back(page->Next().text);
      seen += keys.size();
      absl::Status status = Measure(std::move(keys));
      while (status.ok() && !wanted_.empty()) status = FetchSome();
      if (!status.ok()) return status;
      progress.Update(seen, seen);
    } while (cursor != "0");
    return absl::OkStatus();
  }

  // STRLEN fails for a collection.
  absl::Status Measure(std::vector<std::string> keys) {
    for (const std::string& key : keys) redis_.Queue({"STRLEN", key});
    for (std::string& key : keys) {
      absl::StatusOr<resp::ReplyReader> reply = redis_.Read();
      if (!reply.ok()) return reply.status();
      const resp::ReplyToken length = reply->Next();
      if (length.type != resp::ReplyToken::Type::kInteger) {
        wanted_.push_back({std::move(key)});
      } else if (std::cmp_greater(length.number, kMaxValueBytes)) {
        Omit(key, "has a value over the limit of 64 MiB");
      } else {
        wanted_.push_back({std::move(key), true, static_cast<size_t>(length.number)});
      }
    }
    return absl::OkStatus();
  }

  absl::Status FetchSome() {
    std::vector<Wanted> round;
    for (size_t bytes = 0; bytes < kFetchBytes && !wanted_.empty(); wanted_.pop_front()) {
      const Wanted& wanted = round.emplace_back(std::move(wanted_.front()));
      bytes += wanted.bytes;
      if (has_transactions_) redis_.Queue({"MULTI"});
      redis_.Queue({"PTTL", wanted.key});
      redis_.Queue({wanted.is_string ? "GET" : "DUMP", wanted.key});
      if (has_transactions_) redis_.Queue({"EXEC"});
    }
    for (Wanted& wanted : round) {
      if (absl::Status read = ReadKey(wanted); !read.ok()) return read;
    }
    return absl::OkStatus();
  }

  absl::Status ReadKey(Wanted& wanted) {
    // MULTI's reply, the two commands' as they are queued, and the start of EXEC's.
    constexpr size_t kLinesOfTransaction = 4;
    std::vector<std::string> lines;
    std::string error;
    for (size_t count = (has_transactions_ ? kLinesOfTransaction : 0) + 2; lines.size() < count;) {
      absl::StatusOr<std::string> line = redis_.ReadLine();
      if (!line.ok()) return line.status();
      if (resp::IsError(*line) && error.empty()) error = line->substr(1);
      lines.push_back(*std::move(line));
      if (lines.size() == kLinesOfTransaction && resp::IsError(lines.back())) break;
    }
    if (!error.empty()) return TakeError(wanted, error);
    const auto number = [](const std::string& line, char kind) {
      return line.starts_with(kind) ? ParseDecimal(line.substr(1)) : std::nullopt;
    };
    const std::optional<int64_t> ttl_ms = number(lines[lines.size() - 2], ':');
    const std::optional<int64_t> length = number(lines.back(), '$');
    if (!ttl_ms || !length) return redis_.Failure("a reply makes no sense");
    if (*length < 0) return absl::OkStatus();
    // A time to live of -1 is none. One of -2 is that of a key which has only just been made.
    const UnixMillis now = SystemClock().WallNow();
    const UnixMillis expires_at = *ttl_ms < 0 ? 0 : now + std::min(*ttl_ms, INT64_MAX - now);
    absl::Status copied = wanted.is_string ? CopyString(wanted.key, expires_at, *length)
                                           : CopyPayload(wanted.key, expires_at, *length);
    return copied.ok() ? Skip(2) : copied;
  }

  absl::Status TakeError(Wanted& wanted, const std::string& error) {
    if (wanted.is_string && error.starts_with("WRONGTYPE")) {
      wanted_.push_back({std::move(wanted.key)});
    } else if (error.starts_with("ERR") || error.starts_with("NOPERM")) {
      Omit(wanted.key, "the source refuses to give: " + Escaped(error.substr(0, 200)));
    } else {
      return redis_.Failure(error);
    }
    return absl::OkStatus();
  }

  absl::Status CopyString(const std::string& key, UnixMillis expires_at, uint64_t bytes) {
    rdb::AppendKey(rdb::Type::kString, key, expires_at, file_.tail());
    rdb::AppendLength(bytes, file_.tail());
    return Copy(bytes);
  }

  // A file has the key between a payload's type and its value, and lacks its trailer.
  absl::Status CopyPayload(const std::string& key, UnixMillis expires_at, uint64_t bytes) {
    if (bytes <= rdb::kPayloadTrailerBytes) return redis_.Failure("a reply makes no sense");
    absl::Status status = redis_.unread().empty() ? redis_.Receive() : absl::OkStatus();
    if (!status.ok()) return status;
    const auto type = static_cast<uint8_t>(redis_.unread().front());
    if (!rdb::IsKnownType(type)) {
      Omit(key, absl::StrCat("has the unknown encoding ", type));
      return Skip(bytes);
    }
    rdb::AppendKey(static_cast<rdb::Type>(type), key, expires_at, file_.tail());
    redis_.Consume(1);
    status = Copy(bytes - 1 - rdb::kPayloadTrailerBytes);
    return status.ok() ? Skip(rdb::kPayloadTrailerBytes) : status;
  }

  absl::Status Copy(uint64_t bytes) {
    absl::Status status = file_.Append("");  // A full tail leaves, though the value may be empty.
    if (!status.ok()) return status;
    return redis_.ReadBytes(bytes, [this](std::string_view piece) { return file_.Append(piece); });
  }
  absl::Status Skip(uint64_t bytes) {
    return redis_.ReadBytes(bytes, [](std::string_view /*piece*/) { return absl::OkStatus(); });
  }
  void Omit(const std::string& key, const std::string& why) {
    omissions_.Add(DescribeOmittedKey(key, database_, why));
  }

  RedisConnection& redis_;
  DumpFile& file_;
  Omissions& omissions_;
  bool has_transactions_ = false;
  uint64_t database_ = 0;  // The selected one.
  std::deque<Wanted> wanted_;
};

// A server without functions, or one that will not tell, gives an error and so no name.
absl::Status OmitFunctions(RedisConnection& redis, Omissions& omissions) {
  redis.Queue({"FUNCTION", "LIST"});
  absl::StatusOr<resp::ReplyReader> reply = redis.Read();
  while (reply.ok() && !reply->done()) {
    if (reply->Next().text != "library_name") continue;
    omissions.Add("the library of functions " + Quote(reply->Next().text));
  }
  return reply.status();
}

}  // namespace

absl::StatusOr<InputFile> DumpKeys(const RedisSource& source, Omissions& omissions) {
  absl::StatusOr<TemporaryFile> temporary = TemporaryFile::Create("a copy of the source's keys");
  if (!temporary.ok()) return temporary.status();
  DumpFile file(*std::move(temporary));
  // A sentence, or where keys were left behind and how many.
  std::map<std::string, uint64_t> notes;
  for (const Shard& shard : source.shards) {
    const auto redis = source.Connect(shard.address);
    if (!redis.ok()) return redis.status();
    absl::Status dumped = ServerDumper(**redis, file, omissions).Dump(source.choice, notes);
    // Every node of a cluster has the same.
    if (dumped.ok() && shard == source.shards[0]) dumped = OmitFunctions(**redis, omissions);
    if (!dumped.ok()) return dumped;
  }
  for (const auto& [note, keys] : notes) {
    PrintNote(keys == 0 ? note : "Left behind " + Counted(keys, "key") + " " + note + ".");
  }
  if (source.is_cluster) {
    RedisSource after = source;
    if (absl::Status found = after.Discover(); !found.ok()) return found;
    if (after.shards != source.shards) {
      return absl::UnavailableError("the source's slots moved meanwhile, so keys may be missing");
    }
  }
  return std::move(file).Finish();
}

}  // namespace thermos::kvctl

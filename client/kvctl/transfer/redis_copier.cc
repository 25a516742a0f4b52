#include "client/kvctl/transfer/redis_copier.h"

#include <algorithm>
#include <iostream>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "client/kvctl/cli/display.h"
#include "client/kvctl/cli/progress_bar.h"
#include "client/kvctl/transfer/records/elements.h"
#include "common/base/decimal.h"

namespace thermos::kvctl {
namespace {

// How much Redis is asked for at once, which it has to buffer.
constexpr std::string_view kScanCount = "1000";
constexpr size_t kFetchBytes = 8 * kMiB;

}  // namespace

RedisCopier::RedisCopier(RecordWriter& writer, std::optional<uint32_t> target_database)
    : writer_(writer), target_database_(target_database), reader_({.on_too_large = [this] {
        writer_.DropParts();
        ++left_behind_["with an element over " + HumanBytes(kMaxValueBytes)];
      }}) {}

absl::Status RedisCopier::CopyServer(RedisConnection& redis, const RedisUrl& url) {
  const absl::StatusOr<std::optional<KeyCounts>> counted = CountKeys(redis);
  if (!counted.ok()) return counted.status();
  absl::StatusOr<RedisSource> source = RedisSource::Open(redis);
  if (!source.ok()) return source.status();
  KeyCounts counts = counted->value_or(KeyCounts());
  counts.try_emplace(url.database.value_or(0));
  for (uint64_t each = 0; !*counted && !url.database && each < kDatabases; ++each)
    counts.try_emplace(each);

  for (const auto& [database, keys] : counts) {
    const std::string number = std::to_string(database);
    if (url.database ? database != url.database : database >= kDatabases) {
      if (keys > 0) left_behind_["in database " + number] += keys;
      continue;
    }
    // The databases come in order, so 0 is still selected when its turn comes.
    if (database != 0) {
      redis.Queue({"SELECT", number});
      absl::StatusOr<resp::ReplyReader> reply = redis.Read();
      if (!reply.ok()) return reply.status();
      if (resp::IsError(reply->rest())) {
        const std::string_view error = reply->Next().text;
        if (url.database) return redis.Failure(error);
        refuses_select_ |= error.starts_with("NOPERM");
        if (keys > 0) left_behind_["in database " + number] += keys;
        continue;
      }
    }
    absl::Status copied = CopyDatabase({redis, *source, target_database_.value_or(database)},
                                       absl::StrCat(url.address.ToString(), "/", number), keys);
    if (!copied.ok()) return copied;
  }
  return absl::OkStatus();
}

void RedisCopier::ReportLeftBehind() const {
  for (const auto& [reason, count] : left_behind_) {
    std::cerr << "Left behind " << Counted(count, "key") << " " << reason << ".\n";
  }
  if (hashes_with_expiring_fields_ > 0) {
    std::cerr << "The source has fields that expire in "
              << Counted(hashes_with_expiring_fields_, "key")
              << ". Copies of those fields do not expire.\n";
  }
  if (refuses_select_) std::cerr << "The source refuses SELECT, so not all databases were read.\n";
  if (refuses_info_) {
    std::cerr
        << "The source refuses INFO, so keys left behind in other databases were not counted.\n";
  }
  std::cerr << reader_.Warning();
}

absl::StatusOr<std::optional<RedisCopier::KeyCounts>> RedisCopier::CountKeys(
    RedisConnection& redis) {
  redis.Queue({"INFO", "keyspace"});
  absl::StatusOr<resp::ReplyReader> reply = redis.Read();
  if (!reply.ok()) return reply.status();
  if (resp::IsError(reply->rest())) {
    refuses_info_ = true;
    return std::optional<KeyCounts>();
  }
  KeyCounts counts;
  const std::string text(reply->Next().text);
  for (const absl::string_view line : absl::StrSplit(text, '\n')) {
    // db0:keys=12,expires=0,avg_ttl=0
    const std::vector<std::string> words = absl::StrSplit(line, absl::ByAnyChar(":=,\r"));
    const int64_t database =
        words[0].starts_with("db") ? ParseDecimal(words[0].substr(2)).value_or(-1) : -1;
    for (size_t i = 1; database >= 0 && i + 1 < words.size(); i += 2) {
      const int64_t count = ParseDecimal(words[i + 1]).value_or(0);
      if (words[i] == "keys") counts[database] = count;
      // Redis and Valkey each have their own name for it.
      if (words[i] == "subexpiry" || words[i] == "keys_with_volatile_items")
        hashes_with_expiring_fields_ += count;
    }
  }
  return std::optional(std::move(counts));
}

absl::Status RedisCopier::CopyDatabase(const Origin& origin, const std::string& label,
                                       uint64_t total) {
  ProgressBar progress(label, total);
  uint64_t seen = 0;
  std::string cursor = "0";
  do {
    absl::StatusOr<resp::ReplyReader> page =
        origin.redis.Call({"SCAN", cursor, "COUNT", kScanCount});
    if (!page.ok()) return page.status();
    page->Next();
    cursor = page->Next().text;
    std::vector<std::string> keys;
    for (page->Next(); !page->done();) keys.emplace_back(page->Next().text);
    seen += keys.size();
    if (absl::Status copied = CopyPage(origin, std::move(keys)); !copied.ok()) return copied;
    progress.Update(std::min(seen, total), seen);
  } while (cursor != "0");
  return absl::OkStatus();
}

absl::Status RedisCopier::CopyPage(const Origin& origin, std::vector<std::string> keys) {
  RedisConnection& redis = origin.redis;
  for (const std::string& key : keys) {
    redis.Queue({"TYPE", key});
    redis.Queue({"STRLEN", key});
  }
  std::vector<Record> collections;
  std::vector<std::vector<std::string>> fetches(1);
  size_t fetch_bytes = 0;
  for (std::string& key : keys) {
    absl::StatusOr<resp::ReplyReader> reply = redis.Expect();
    if (!reply.ok()) return reply.status();
    const std::string type_name(reply->Next().text);
    if (reply = redis.Read(); !reply.ok()) return reply.status();
    const size_t length = reply->Next().number;
    const std::optional<v1::Elements::Type> type = TypeNamed(type_name);
    if (!type && type_name != "none") ++left_behind_["of type " + Escaped(type_name)];
    if (!type || !Fits(key, length)) continue;
    if (type != v1::Elements::STRING) {
      collections.push_back({.key = std::move(key), .database = origin.target_database});
      collections.back().elements.set_type(*type);
      continue;
    }
    if (fetch_bytes > kFetchBytes) {
      fetches.emplace_back();
      fetch_bytes = 0;
    }
    fetches.back().push_back(std::move(key));
    fetch_bytes += length;
  }
  for (std::vector<std::string>& fetch : fetches) {
    if (absl::Status copied = CopyStrings(origin, fetch); !copied.ok()) return copied;
  }
  return reader_.Read(origin.source, collections,
                      [this](Record record) { return writer_.Add(std::move(record)); });
}

// With a transaction for each key, its value and its expiry belong together.
absl::Status RedisCopier::CopyStrings(const Origin& origin, std::span<std::string> keys) {
  std::vector<CommandGroup> groups;
  for (const std::string& key : keys)
    groups.push_back({RedisCommand{"PTTL", key}, RedisCommand{"GET", key}});
  absl::StatusOr<std::vector<v1::Reply>> replies = origin.source.Run(groups);
  if (!replies.ok()) return replies.status();
  for (size_t i = 0; i < keys.size(); ++i) {
    const v1::Reply& ttl = (*replies)[2 * i];
    v1::Reply& value = (*replies)[2 * i + 1];
    if (ttl.has_error()) return origin.redis.Failure(ttl.error());
    if (value.has_error()) {
      if (!value.error().starts_with("WRONGTYPE")) return origin.redis.Failure(value.error());
      ++left_behind_["whose type changed meanwhile"];
    }
    // A time to live of -1 is none, 0 is a key's last moment, and -2 is that of a missing key.
    const bool lives = ttl.integer() > 0 || ttl.integer() == -1;
    if (!value.has_value() || !lives || !Fits(keys[i], value.value().size())) continue;
    absl::Status added =
        writer_.Add({.key = std::move(keys[i]),
                     .value = std::move(*value.mutable_value()),
                     .ttl_ms = static_cast<uint64_t>(std::max<int64_t>(ttl.integer(), 0)),
                     .database = origin.target_database});
    if (!added.ok()) return added;
  }
  return absl::OkStatus();
}

bool RedisCopier::Fits(const std::string& key, size_t value_bytes) {
  if (key.size() > kMaxKeyBytes) {
    ++left_behind_["longer than " + HumanBytes(kMaxKeyBytes)];
  } else if (value_bytes > kMaxValueBytes) {
    ++left_behind_["with a value over " + HumanBytes(kMaxValueBytes)];
  }
  return key.size() <= kMaxKeyBytes && value_bytes <= kMaxValueBytes;
}

}  // namespace thermos::kvctl

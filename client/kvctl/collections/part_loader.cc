#include "client/kvctl/collections/part_loader.h"

#include <algorithm>
#include <chrono>
#include <vector>

#include "absl/strings/str_cat.h"
#include "client/kvctl/collections/repeat.h"
#include "common/base/quote.h"
#include "common/map/slot.h"
#include "common/process/resources.h"

namespace thermos::kvctl {
namespace {

// The time to live of a temporary key. Each part renews it, and it is far longer than a source
// takes to give the next part.
constexpr std::chrono::milliseconds kTemporaryKeyLife = std::chrono::hours(1);
// The cluster may be what has failed, and the keys expire anyway.
constexpr std::chrono::seconds kDropTimeout(2);

// The temporary key has the slot of `key`, so that renaming it copies nothing.
std::string TemporaryKeyFor(const std::string& key) {
  const Slot slot = SlotOf(key);
  uint32_t tag = 0;
  while (SlotOf(std::to_string(tag)) != slot) ++tag;
  return absl::StrCat("kvctl-loading:{", tag, "}", absl::Hex(RandomId()));
}

const char* SizeCommandOf(v1::Elements::Type type) {
  switch (type) {
    case v1::Elements::HASH:
      return "HLEN";
    case v1::Elements::LIST:
      return "LLEN";
    case v1::Elements::SET:
      return "SCARD";
    case v1::Elements::SORTED_SET:
      return "ZCARD";
    default:
      return "XLEN";
  }
}

int64_t ElementsIn(const v1::Elements& part) {
  if (part.type() == v1::Elements::STREAM) return part.entries_size();
  return part.items_size() / (part.type() == v1::Elements::HASH ? 2 : 1);
}

absl::Status PartsLost() {
  return absl::AbortedError("its earlier parts were evicted, deleted, or lost in a failover");
}

}  // namespace

absl::Status PartLoader::Add(Record part) {
  Client database = client_.Database(part.database);
  const auto place = loads_.try_emplace({part.database, part.key}).first;
  Load& load = place->second;
  const bool is_last = !part.elements.has_more();
  absl::Status status = part.elements.continues() ? absl::OkStatus() : Begin(database, part, load);
  if (status.ok() && !load.temporary_key.empty()) {
    status = Write(database, part, load);
    if (status.ok() && is_last) status = Rename(database, part, load);
  }
  if (!status.ok()) {
    return {status.code(), absl::StrCat("cannot load ", Quote(part.key), " into database ",
                                        part.database, ": ", status.message())};
  }
  if (is_last) loads_.erase(place);
  return absl::OkStatus();
}

void PartLoader::DropUnfinished() {
  v1::BatchRequest batch;
  for (const auto& [place, load] : std::exchange(loads_, {})) {
    if (load.temporary_key.empty()) continue;
    v1::DeleteRequest& request = *batch.add_operations()->mutable_delete_();
    request.set_database(place.first);
    request.set_key(load.temporary_key);
  }
  if (!batch.operations().empty()) client_.Batch(std::move(batch), kDropTimeout);
}

absl::Status PartLoader::Begin(Client& database, const Record& first, Load& load) {
  const UnixMillis now = SystemClock().WallNow();
  load.expires_at = first.expires_at_ms;
  if (load.expires_at == 0 && first.ttl_ms != 0) {
    load.expires_at = now + std::min<uint64_t>(first.ttl_ms, INT64_MAX - now);
  }
  if (load.expires_at != 0 && load.expires_at <= now) {
    ++expired_;
    return absl::OkStatus();
  }
  if (!overwrite_) {
    const auto exists =
        RepeatWhileUnknown([&] { return database.Execute({{"EXISTS", first.key}}); });
    if (!exists.ok()) return exists.status();
    if (exists->replies(0).integer() > 0) {
      ++skipped_;
      return absl::OkStatus();
    }
  }
  load.temporary_key = TemporaryKeyFor(first.key);
  return absl::OkStatus();
}

// A failover in `async` can lose a part that was acknowledged. So the size is read after each, and
// the next part is applied only if the key is still that large. A part that added too little was
// lost or has repeated members, and is sent once more.
absl::Status PartLoader::Write(Client& database, Record& part, Load& load) {
  const std::string& key = load.temporary_key;
  const int64_t expected = load.size + ElementsIn(part.elements);
  part.elements.set_offset(load.size);
  const PutOptions options = {.ttl = kTemporaryKeyLife,
                              .pin = part.pinned && !part.elements.continues()};
  const std::vector<RedisCommand> measure = {
      {SizeCommandOf(part.elements.type()), key},
      {"PEXPIRE", key, std::to_string(kTemporaryKeyLife.count())}};
  for (bool is_repeat = false;; is_repeat = true) {
    const auto put =
        RepeatWhileUnknown([&] { return database.PutElements(key, part.elements, options); });
    if (!put.ok()) return put.status();
    if (!put->applied()) return PartsLost();
    const auto size = RepeatWhileUnknown([&] { return database.Execute(measure); });
    if (!size.ok()) return size.status();
    const bool exists = size->replies(1).integer() > 0;
    load.size = size->replies(0).integer();
    if (exists && (load.size >= expected || is_repeat)) return absl::OkStatus();
    if (is_repeat) return PartsLost();
  }
}

absl::Status PartLoader::Rename(Client& database, const Record& last, const Load& load) {
  const std::string& from = load.temporary_key;
  const std::vector<RedisCommand> commands = {
      {SizeCommandOf(last.elements.type()), from},
      load.expires_at == 0 ? RedisCommand{"PERSIST", from}
                           : RedisCommand{"PEXPIREAT", from, std::to_string(load.expires_at)},
      {overwrite_ ? "RENAME" : "RENAMENX", from, last.key},
      {"DEL", from},
      {"EXISTS", last.key}};
  int tries = 0;
  const auto response = RepeatWhileUnknown([&] {
    ++tries;
    return database.Execute(commands);
  });
  if (!response.ok()) return response.status();
  const bool was_there = response->replies(1).integer() > 0;
  const v1::Reply& renamed = response->replies(2);
  if (!was_there) {
    // An earlier try has renamed it, or else it is lost.
    if (tries == 1 || response->replies(4).integer() == 0) return PartsLost();
    ++written_;
  } else if (renamed.error().ends_with("no such key")) {
    ++expired_;
  } else if (renamed.has_error()) {
    return absl::FailedPreconditionError(renamed.error());
  } else if (renamed.has_integer() && renamed.integer() == 0) {
    ++skipped_;
  } else if (response->replies(0).integer() < load.size) {
    const bool deleted = RepeatWhileUnknown([&] { return database.Delete(last.key); }).ok();
    return absl::DataLossError(absl::StrCat("a failover has lost its last parts, so the key ",
                                            deleted ? "was deleted" : "must be deleted"));
  } else {
    ++written_;
  }
  return absl::OkStatus();
}

}  // namespace thermos::kvctl

// DUMP and RESTORE, whose payloads are those of Redis.
#include <optional>
#include <string>

#include "cacheserver/commands/expiry.h"
#include "cacheserver/commands/handlers.h"
#include "cacheserver/types/elements.h"
#include "cacheserver/types/strings.h"
#include "common/base/fixed.h"
#include "common/rdb/payload.h"
#include "common/rdb/writer.h"
#include "common/redis/syntax/arguments.h"

namespace thermos::redis {
namespace {

constexpr size_t kDumpedPartBytes = 256 * kKiB;
// Decoding a byte, with what the parts take beyond their bytes, costs as much as copying these.
constexpr size_t kWorkPerDecodedByte = 2;

// False if the buffer must be discarded.
bool AppendCollection(Buffer& buffer, const Object& collection, std::string& payload) {
  rdb::CollectionWriter writer;
  std::string body;
  ExportProgress progress;
  for (bool has_more = true; has_more;) {
    v1::Elements part;
    buffer.Spend(ExportElements(buffer, collection, kDumpedPartBytes, progress, part));
    if (buffer.must_be_discarded()) return false;
    writer.Add(part, body);
    if (!buffer.MayHold(body.size() + writer.held_bytes())) return false;
    has_more = part.has_more();
  }
  AppendFixed(payload, writer.type());
  writer.AppendHead(payload);
  payload += body;
  writer.AppendTail(payload);
  return true;
}

struct RestoreOptions {
  bool replaces = false;
  bool is_absolute = false;
};

// IDLETIME and FREQ are checked and dropped, since Thermos measures use by itself.
std::optional<RestoreOptions> ReadRestoreOptions(const KeyCall& call) {
  RestoreOptions options;
  std::string_view use;  // Which of the two has been given.
  for (Args rest = call.args.subspan(4); !rest.empty(); rest = rest.subspan(1)) {
    const auto is_use = [&](std::string_view option) {
      if (rest.size() < 2 || !IsWord(rest[0], option) || (!use.empty() && use != option))
        return false;
      use = option;
      return true;
    };
    if (IsWord(rest[0], "replace")) {
      options.replaces = true;
    } else if (IsWord(rest[0], "absttl")) {
      options.is_absolute = true;
    } else if (is_use("idletime") || is_use("freq")) {
      rest = rest.subspan(1);
      const std::optional<int64_t> number = ReadInteger(rest[0], call.out);
      if (!number) return std::nullopt;
      if (*number >= 0 && (use == "idletime" || *number <= UINT8_MAX)) continue;
      call.Fail(use == "freq" ? "ERR Invalid FREQ value, must be >= 0 and <= 255"
                              : "ERR Invalid IDLETIME value, must be >= 0");
      return std::nullopt;
    } else {
      call.Fail(kSyntaxError);
      return std::nullopt;
    }
  }
  return options;
}

// Counts the work of reading a payload. With an expiry, it stores the value too.
class RestoreSink final : public rdb::ValueSink {
 public:
  RestoreSink(const KeyCall& call, std::optional<UnixMillis> expires_at)
      : call_(call), expires_at_(expires_at) {}

  bool has_value() const { return has_value_; }

  absl::Status OnString(std::string& value) override {
    if (expires_at_) WriteString(call_.buffer(), call_.key(), value, *expires_at_);
    return Count(value.size());
  }

  absl::Status OnPart(v1::Elements& part) override {
    if (expires_at_) {
      const auto imported = ImportElements(call_.buffer(), call_.key(), part, *expires_at_);
      if (!imported.ok()) return imported.status();
    }
    return Count(part.SpaceUsedLong());
  }

 private:
  absl::Status Count(size_t bytes) {
    has_value_ = true;
    call_.buffer().Spend(kWorkPerDecodedByte * bytes);
    return call_.buffer().must_be_discarded() ? absl::CancelledError() : absl::OkStatus();
  }

  const KeyCall& call_;
  const std::optional<UnixMillis> expires_at_;
  bool has_value_ = false;
};

// False after an error.
bool ReadInto(const KeyCall& call, RestoreSink sink) {
  const absl::Status read = rdb::ReadPayload(call.args[3], call.buffer().max_bytes(), sink);
  const std::string cause(read.message());
  if (absl::IsUnimplemented(read)) return call.Fail("ERR Thermos cannot hold a key that " + cause);
  if (!read.ok()) return call.Fail("ERR Bad data format: " + cause);
  return sink.has_value() || call.Fail("ERR Bad data format: offset 1: the collection is empty");
}

}  // namespace

void Dump(const KeyCall& call) {
  Buffer& buffer = call.buffer();
  const std::optional<Object> object = buffer.Find(call.key());
  if (!object) return call.out.Null();
  std::string payload;
  if (object->type == ObjectType::kString) {
    const size_t length = StringLength(*object);
    if (!buffer.MayHold(length)) return;
    AppendFixed(payload, rdb::Type::kString);
    rdb::AppendLength(length, payload);
    payload.reserve(payload.size() + length + rdb::kPayloadTrailerBytes);
    payload.resize(payload.size() + length);
    CopyFromString(buffer, *object, 0, std::span(payload).last(length));
  } else if (!AppendCollection(buffer, *object, payload)) {
    return;
  }
  rdb::AppendPayloadTrailer(payload);
  call.out.Bulk(payload);
}

void Restore(const KeyCall& call) {
  const std::optional<RestoreOptions> options = ReadRestoreOptions(call);
  if (!options) return;
  if (!options->replaces && call.keyspace.Peek(call.key())) {
    return call.out.Error("BUSYKEY Target key name already exists.");
  }
  const std::optional<int64_t> ttl = ReadInteger(call.args[2], call.out);
  if (!ttl) return;
  const std::optional<UnixMillis> expiry =
      ToExpiry(*ttl, {.from_now = !options->is_absolute}, call.keyspace.now());
  if (*ttl < 0 || !expiry) return call.out.Error("ERR Invalid TTL value, must be >= 0");
  if (const absl::Status sealed = rdb::CheckPayloadTrailer(call.args[3]); !sealed.ok()) {
    return call.out.Error("ERR DUMP payload version or checksum are wrong: " +
                          std::string(sealed.message()));
  }
  // An error undoes nothing in a transaction, so the payload is checked to its end first.
  if (!ReadInto(call, {call, std::nullopt})) return;
  if (*ttl != 0 && *expiry <= call.keyspace.now()) {
    call.keyspace.Erase(call.key());
  } else if (!ReadInto(call, {call, *ttl == 0 ? kNeverExpires : *expiry})) {
    return;
  }
  call.out.Ok();
}

}  // namespace thermos::redis

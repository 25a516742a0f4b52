#include "common/redis/arguments.h"

#include "common/base/decimal.h"
#include "common/base/limits.h"
#include "common/redis/codec.h"
#include "common/redis/errors.h"

namespace thermos::redis {

std::string Echo(std::string_view word, size_t limit) {
  word = word.substr(0, limit);
  return std::string(word.substr(0, word.find('\0')));
}

std::optional<int64_t> ReadInteger(std::string_view word, ReplyWriter& out) {
  const std::optional<int64_t> value = ParseDecimal(word);
  if (!value) out.Error(kNotAnInteger);
  return value;
}

std::optional<Slot> ReadSlot(std::string_view word, ReplyWriter& out) {
  const std::optional<int64_t> slot = ReadInteger(word, out);
  if (!slot) return std::nullopt;
  if (*slot >= 0 && *slot < kSlotCount) return static_cast<Slot>(*slot);
  out.Error("ERR Invalid slot");
  return std::nullopt;
}

std::optional<ScanRequest> ReadScanRequest(Args args, ReplyWriter& out) {
  const auto refuse = [&out](std::string_view error) {
    out.Error(error);
    return std::nullopt;
  };
  const std::optional<int64_t> cursor = ParseDecimal(args[1]);
  if (!cursor || !ScanCursor::IsValid(*cursor)) return refuse("ERR invalid cursor");
  ScanRequest request{.cursor = ScanCursor::Unpack(*cursor)};
  for (Args rest = args.subspan(2); !rest.empty(); rest = rest.subspan(2)) {
    if (rest.size() < 2) return refuse(kSyntaxError);
    if (IsWord(rest[0], "count")) {
      const std::optional<int64_t> count = ReadInteger(rest[1], out);
      if (!count) return std::nullopt;
      if (*count < 1) return refuse(kSyntaxError);
      request.count = std::min<int64_t>(*count, kMaxScanLimit);
    } else if (IsWord(rest[0], "match")) {
      request.pattern = rest[1];
    } else if (IsWord(rest[0], "type")) {
      request.wants_strings = IsWord(rest[1], "string");
    } else {
      return refuse(kSyntaxError);
    }
  }
  return request;
}

std::optional<Duration> ReadWaitRequest(Args args, ReplyWriter& out) {
  if (!ReadInteger(args[1], out)) return std::nullopt;
  const std::optional<int64_t> millis = ParseDecimal(args[2]);
  if (!millis || *millis < 0) {
    out.Error(millis ? "ERR timeout is negative" : "ERR timeout is not an integer or out of range");
    return std::nullopt;
  }
  return *millis == 0 ? kLongestWait : std::min(std::chrono::milliseconds(*millis), kLongestWait);
}

}  // namespace thermos::redis

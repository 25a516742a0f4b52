#include "common/redis/syntax/arguments.h"

#include <utility>

#include "common/base/decimal.h"
#include "common/base/limits.h"
#include "common/redis/syntax/codec.h"
#include "common/redis/syntax/errors.h"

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

std::optional<Space> ParseDatabase(std::string_view word) {
  const int64_t number = ParseDecimal(word).value_or(-1);
  if (number < 0 || std::cmp_greater_equal(number, kDatabases)) return std::nullopt;
  return static_cast<Space>(number);
}

std::optional<Space> ReadDatabase(std::string_view word, ReplyWriter& out) {
  const std::optional<int64_t> number = ReadInteger(word, out);
  if (!number) return std::nullopt;
  const std::optional<Space> database = ParseDatabase(word);
  if (!database) {
    out.Error(std::in_range<int32_t>(*number)
                  ? kNoSuchDatabase
                  : "ERR value is out of range, value must between -2147483648 and 2147483647");
  }
  return database;
}

std::optional<ScanRequest> ReadScanRequest(Args args, ReplyWriter& out) {
  const std::optional<int64_t> cursor = ParseDecimal(args[1]);
  if (!cursor || !ScanCursor::IsValid(*cursor)) {
    out.Error(kInvalidCursor);
    return std::nullopt;
  }
  ScanRequest request{.cursor = ScanCursor::Unpack(*cursor)};
  if (!ReadScanOptions(args.subspan(2), /*has_types=*/true, request, out)) return std::nullopt;
  return request;
}

bool ReadScanOptions(Args words, bool has_types, ScanRequest& request, ReplyWriter& out) {
  for (; words.size() >= 2; words = words.subspan(2)) {
    if (IsWord(words[0], "count")) {
      const std::optional<int64_t> count = ReadInteger(words[1], out);
      if (!count) return false;
      if (*count < 1) break;
      request.count = std::min<int64_t>(*count, kMaxScanLimit);
    } else if (IsWord(words[0], "match")) {
      request.pattern = words[1];
    } else if (has_types && IsWord(words[0], "type")) {
      request.type = words[1];
    } else {
      break;
    }
  }
  if (!words.empty()) out.Error(kSyntaxError);
  return words.empty();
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

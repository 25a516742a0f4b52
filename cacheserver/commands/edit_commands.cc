// Commands that look into a value, or make a new one from it. A missing key counts as empty, and
// an existing one keeps its expiry.
#include <algorithm>
#include <cmath>
#include <limits>
#include <string>

#include "cacheserver/commands/handlers.h"
#include "cacheserver/commands/numbers.h"
#include "cacheserver/types/increment.h"
#include "cacheserver/types/strings.h"
#include "common/base/limits.h"
#include "common/redis/syntax/arguments.h"
#include "common/redis/syntax/errors.h"

namespace thermos::redis {
namespace {

constexpr std::string_view kValueTooLarge =
    "ERR string exceeds maximum allowed size (proto-max-bulk-len)";

void Splice(const KeyCall& call, size_t old_length, size_t offset, std::string_view bytes) {
  if (offset > kMaxValueBytes - bytes.size()) return call.out.Error(kValueTooLarge);
  SpliceString(call.buffer(), call.key(), offset, bytes);
  call.out.Integer(std::max(old_length, offset + bytes.size()));
}

std::optional<int64_t> ReadAmount(const KeyCall& call) {
  return call.args.size() > 2 ? ReadInteger(call.args[2], call.out) : 1;
}

void AddToCounter(const KeyCall& call, int64_t delta) {
  const IncrementResult result = Increment(call.keyspace, call.key(), delta);
  switch (result.outcome) {
    case IncrementResult::Outcome::kDone:
      return call.out.Integer(result.value);
    case IncrementResult::Outcome::kWrongType:
      return call.out.Error(kWrongType);
    case IncrementResult::Outcome::kNotAnInteger:
      return call.out.Error(kNotAnInteger);
    case IncrementResult::Outcome::kOverflow:
      return call.out.Error("ERR increment or decrement would overflow");
  }
}

}  // namespace

void Append(const KeyCall& call) {
  if (const std::optional<size_t> length = call.StringLengthOf(call.key()))
    Splice(call, *length, *length, call.args[2]);
}

void StrLen(const KeyCall& call) {
  if (const std::optional<size_t> length = call.StringLengthOf(call.key()))
    call.out.Integer(*length);
}

void GetRange(const KeyCall& call) {
  const std::optional<int64_t> start = ReadInteger(call.args[2], call.out);
  const std::optional<int64_t> end = start ? ReadInteger(call.args[3], call.out) : std::nullopt;
  if (!end) return;
  std::optional<Object> string;
  if (!call.FindString(call.key(), string)) return;
  const size_t length = string ? StringLength(*string) : 0;
  const auto from_front = [length](int64_t index) -> size_t {
    return index < 0 ? std::max<int64_t>(index + static_cast<int64_t>(length), 0) : index;
  };
  const size_t first = from_front(*start);
  const size_t last = from_front(*end);
  const bool backwards = first > last || (*start < 0 && *end < *start);
  if (backwards || first >= length) return call.out.Bulk("");
  const size_t count = std::min(last, length - 1) - first + 1;
  if (char* const body = call.out.BulkOfSize(count))
    CopyFromString(call.keyspace, *string, first, {body, count});
}

void SetRange(const KeyCall& call) {
  const std::optional<int64_t> offset = ReadInteger(call.args[2], call.out);
  if (!offset) return;
  if (*offset < 0) return call.out.Error("ERR offset is out of range");
  if (call.args[3].empty()) return StrLen(call);
  if (const std::optional<size_t> length = call.StringLengthOf(call.key()))
    Splice(call, *length, *offset, call.args[3]);
}

void Incr(const KeyCall& call) {
  if (const std::optional<int64_t> amount = ReadAmount(call)) AddToCounter(call, *amount);
}

void Decr(const KeyCall& call) {
  const std::optional<int64_t> amount = ReadAmount(call);
  if (amount == std::numeric_limits<int64_t>::min()) {
    return call.out.Error("ERR decrement would overflow");
  }
  if (amount) AddToCounter(call, -*amount);
}

void IncrByFloat(const KeyCall& call) {
  std::optional<Object> found;
  if (!call.FindString(call.key(), found)) return;
  const Object object = found.value_or(Object{.value = "0"});
  const std::optional<long double> old =
      object.is_head ? std::nullopt : ParseLongDouble(object.value);
  const std::optional<long double> delta = ParseLongDouble(call.args[2]);
  if (!old || !delta) return call.out.Error(kNotAFloat);
  const long double sum = *old + *delta;
  if (!std::isfinite(sum)) return call.out.Error("ERR increment would produce NaN or Infinity");
  const std::string text = LongDoubleText(sum);
  WriteString(call.keyspace, call.key(), text, object.expires_at);
  call.out.Bulk(text);
}

}  // namespace thermos::redis

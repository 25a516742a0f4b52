// Commands that look into a value, or make a new one from it. A missing key counts as empty, and
// an existing one keeps its expiry.
#include <algorithm>
#include <array>
#include <cerrno>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <limits>
#include <string>

#include "absl/strings/ascii.h"
#include "cacheserver/commands/handlers.h"
#include "cacheserver/commands/operations.h"
#include "common/base/decimal.h"
#include "common/base/limits.h"
#include "common/redis/arguments.h"
#include "common/redis/errors.h"

namespace thermos::redis {
namespace {

constexpr std::string_view kValueTooLarge =
    "ERR string exceeds maximum allowed size (proto-max-bulk-len)";

// Room for the largest long double, written out in full.
constexpr size_t kMaxFloatBytes = 5 * kKiB;

void Splice(const KeyCall& call, std::optional<size_t> offset, std::string_view bytes) {
  const std::optional<size_t> length = call.keyspace.Splice(call.key(), offset, bytes);
  length ? call.out.Integer(*length) : call.out.Error(kValueTooLarge);
}

// Clients compare results digit by digit, so this takes what Redis takes, in the same precision.
std::optional<long double> ParseFloat(std::string_view word) {
  if (word.empty() || word.size() >= kMaxFloatBytes || absl::ascii_isspace(word[0])) {
    return std::nullopt;
  }
  const std::string text(word);
  char* end = nullptr;
  errno = 0;
  const long double value = std::strtold(text.c_str(), &end);
  const bool out_of_range = errno == ERANGE && (std::isinf(value) || value == 0);
  if (end != text.data() + text.size() || out_of_range || std::isnan(value)) return std::nullopt;
  return value;
}

// With no exponent, and no zeros at the end of the fraction.
std::string FormatFloat(long double value) {
  std::array<char, kMaxFloatBytes> digits;
  std::string text(digits.data(), std::snprintf(digits.data(), digits.size(), "%.17Lf", value));
  text.erase(text.find_last_not_of('0') + 1);
  if (text.ends_with('.')) text.pop_back();
  return text == "-0" ? "0" : text;
}

std::optional<int64_t> ReadAmount(const KeyCall& call) {
  return call.args.size() > 2 ? ReadInteger(call.args[2], call.out) : 1;
}

void AddToCounter(const KeyCall& call, int64_t delta) {
  const Incremented result = Increment(call.keyspace, call.key(), delta);
  switch (result.outcome) {
    case Incremented::Outcome::kDone:
      return call.out.Integer(result.value);
    case Incremented::Outcome::kNotAnInteger:
      return call.out.Error(kNotAnInteger);
    case Incremented::Outcome::kOverflow:
      return call.out.Error("ERR increment or decrement would overflow");
  }
}

}  // namespace

void Append(const KeyCall& call) { Splice(call, std::nullopt, call.args[2]); }

void StrLen(const KeyCall& call) {
  call.out.Integer(call.keyspace.Peek(call.key()).value_or(KeyInfo()).value_bytes);
}

void GetRange(const KeyCall& call) {
  const std::optional<int64_t> start = ReadInteger(call.args[2], call.out);
  const std::optional<int64_t> end = start ? ReadInteger(call.args[3], call.out) : std::nullopt;
  if (!end) return;
  const std::string_view value = call.ValueOf(call.key());
  const auto from_front = [length = std::ssize(value)](int64_t index) -> size_t {
    return index < 0 ? std::max<int64_t>(index + length, 0) : index;
  };
  const size_t first = from_front(*start);
  const size_t last = from_front(*end);
  const bool backwards = first > last || (*start < 0 && *end < *start);
  call.out.Bulk(backwards || first >= value.size() ? "" : value.substr(first, last - first + 1));
}

void SetRange(const KeyCall& call) {
  const std::optional<int64_t> offset = ReadInteger(call.args[2], call.out);
  if (!offset) return;
  if (*offset < 0) return call.out.Error("ERR offset is out of range");
  if (call.args[3].empty()) return StrLen(call);
  Splice(call, *offset, call.args[3]);
}

// The value is padded up to the offset. One out of range gets the command's own error.
void PlanSetRange(Args args, const Clock& /*clock*/, Needs& needs) {
  const auto offset = static_cast<size_t>(ParseDecimal(args[2]).value_or(0));
  if (offset <= kMaxValueBytes) needs.bytes += offset;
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
  Object object = call.keyspace.Find(call.key()).value_or(Object{.key = call.key(), .value = "0"});
  const std::optional<long double> old = ParseFloat(object.value);
  const std::optional<long double> delta = ParseFloat(call.args[2]);
  if (!old || !delta) return call.out.Error("ERR value is not a valid float");
  const long double sum = *old + *delta;
  if (!std::isfinite(sum)) return call.out.Error("ERR increment would produce NaN or Infinity");
  const std::string text = FormatFloat(sum);
  object.value = text;
  call.keyspace.Put(object);
  call.out.Bulk(text);
}

}  // namespace thermos::redis

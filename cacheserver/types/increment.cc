#include "cacheserver/types/increment.h"

#include "absl/strings/str_cat.h"
#include "cacheserver/types/strings.h"
#include "common/base/decimal.h"

namespace thermos {

IncrementResult Increment(Keyspace& keyspace, Key key, int64_t delta, UnixMillis expires_at) {
  const Object old = keyspace.Find(key).value_or(Object{.value = "0"});
  if (old.type != ObjectType::kString) return {IncrementResult::Outcome::kWrongType};
  const std::optional<int64_t> counter = old.is_head ? std::nullopt : ParseDecimal(old.value);
  if (!counter) return {IncrementResult::Outcome::kNotAnInteger};
  int64_t sum = 0;
  if (__builtin_add_overflow(*counter, delta, &sum)) return {IncrementResult::Outcome::kOverflow};
  const absl::AlphaNum text(sum);
  WriteString(keyspace, key, {text.data(), text.size()},
              old.expires_at != kNeverExpires ? old.expires_at : expires_at);
  return {IncrementResult::Outcome::kDone, sum};
}

}  // namespace thermos

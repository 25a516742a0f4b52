#include "cacheserver/commands/expiry.h"

#include <string>

#include "common/base/decimal.h"
#include "common/redis/syntax/arguments.h"

namespace thermos::redis {

std::optional<UnixMillis> ToExpiry(int64_t number, TimeForm form, UnixMillis now) {
  if (form.in_seconds && __builtin_mul_overflow(number, 1000, &number)) return std::nullopt;
  if (form.from_now && __builtin_add_overflow(number, now, &number)) return std::nullopt;
  return number;
}

std::optional<UnixMillis> ReadExpiry(const KeyCall& call, std::string_view word, TimeForm form,
                                     int64_t least) {
  const std::optional<int64_t> number = ReadInteger(word, call.out);
  if (!number) return std::nullopt;
  const std::optional<UnixMillis> expiry = ToExpiry(*number, form, call.keyspace.now());
  if (expiry && *number >= least) return expiry;
  call.out.Error("ERR invalid expire time in '" + std::string(call.name) + "' command");
  return std::nullopt;
}

Access AccessToSetExpiry(std::string_view word, TimeForm form, const Clock& clock) {
  const UnixMillis now = clock.WallNow();
  const std::optional<int64_t> number = ParseDecimal(word);
  const std::optional<UnixMillis> expiry = number ? ToExpiry(*number, form, now) : std::nullopt;
  if (!expiry) return Access::kRead;
  return Access::kRead | Access::kWrite | Access::kRewrites |
         (*expiry <= now ? Access::kErase : Access::kNone);
}

void SetExpiry(const KeyCall& call, Object object, UnixMillis expiry) {
  // If the time passed while the step waited, the step may not erase. It stores the expiry instead,
  // which makes the key absent too.
  if (expiry <= call.keyspace.now() && HasAny(call.access, Access::kErase)) {
    call.keyspace.Erase(call.key());
    return;
  }
  object.expires_at = expiry;
  call.keyspace.Put(object);
}

}  // namespace thermos::redis

// Commands on hashes.
#include <cmath>
#include <string>

#include "cacheserver/commands/handlers.h"
#include "cacheserver/commands/numbers.h"
#include "cacheserver/commands/sampling.h"
#include "cacheserver/commands/scanning.h"
#include "cacheserver/types/collection.h"
#include "common/base/decimal.h"
#include "common/redis/syntax/arguments.h"

namespace thermos::redis {
namespace {

Collection HashOf(const KeyCall& call) { return {call.buffer(), call.key(), ObjectType::kHash}; }

void ReplyField(const Collection& hash, std::string_view field, ReplyWriter& out) {
  const std::optional<Element> element = hash.tree().Find(field);
  element ? out.Bulk(element->value()) : out.Null();
}

void ReplyWhole(const KeyCall& call, bool with_fields, bool with_values) {
  const Collection hash = HashOf(call);
  if (!call.HasRightType(hash)) return;
  with_fields&& with_values ? call.out.Map(hash.size()) : call.out.Array(hash.size());
  const Buffer::Streaming streaming(call.buffer());
  hash.tree().VisitAll([&](const Element& element) {
    if (with_fields) call.out.Bulk(element.key());
    if (with_values) call.out.Bulk(element.value());
    return call.reply_fits();
  });
}

std::string_view NumberIn(const Collection& hash, std::string_view field) {
  const std::optional<Element> element = hash.tree().Find(field);
  return element ? element->value() : "0";
}

}  // namespace

void HSet(const KeyCall& call) {
  if (call.args.size() % 2 != 0) return call.out.Error(ArityError(call.name));
  Collection hash = HashOf(call);
  if (!call.HasRightType(hash)) return;
  int64_t added = 0;
  for (size_t i = 2; i < call.args.size(); i += 2)
    added += hash.tree().Put(call.args[i], call.args[i + 1]);
  hash.Save();
  call.name == "hmset" ? call.out.Ok() : call.out.Integer(added);
}

void HSetNx(const KeyCall& call) {
  Collection hash = HashOf(call);
  if (!call.HasRightType(hash)) return;
  call.out.Integer(hash.tree().Add(call.args[2], call.args[3]) ? 1 : 0);
  hash.Save();
}

void HGet(const KeyCall& call) {
  if (const Collection hash = HashOf(call); call.HasRightType(hash))
    ReplyField(hash, call.args[2], call.out);
}

void HMGet(const KeyCall& call) {
  const Collection hash = HashOf(call);
  if (!call.HasRightType(hash)) return;
  call.out.Array(call.args.size() - 2);
  for (const std::string_view field : call.args.subspan(2)) ReplyField(hash, field, call.out);
}

void HDel(const KeyCall& call) {
  Collection hash = HashOf(call);
  if (!call.HasRightType(hash)) return;
  int64_t erased = 0;
  for (const std::string_view field : call.args.subspan(2)) erased += hash.tree().Erase(field);
  hash.Save();
  call.out.Integer(erased);
}

void HLen(const KeyCall& call) {
  if (const Collection hash = HashOf(call); call.HasRightType(hash)) call.out.Integer(hash.size());
}

void HStrLen(const KeyCall& call) {
  const Collection hash = HashOf(call);
  if (!call.HasRightType(hash)) return;
  const std::optional<Element> element = hash.tree().Find(call.args[2]);
  call.out.Integer(element ? element->value_bytes() : 0);
}

void HExists(const KeyCall& call) {
  const Collection hash = HashOf(call);
  if (call.HasRightType(hash)) call.out.Integer(hash.tree().Find(call.args[2]) ? 1 : 0);
}

void HGetAll(const KeyCall& call) { ReplyWhole(call, /*with_fields=*/true, /*with_values=*/true); }
void HKeys(const KeyCall& call) { ReplyWhole(call, /*with_fields=*/true, /*with_values=*/false); }
void HVals(const KeyCall& call) { ReplyWhole(call, /*with_fields=*/false, /*with_values=*/true); }

void HIncrBy(const KeyCall& call) {
  const std::optional<int64_t> delta = ReadInteger(call.args[3], call.out);
  if (!delta) return;
  Collection hash = HashOf(call);
  if (!call.HasRightType(hash)) return;
  const std::optional<int64_t> old = ParseDecimal(NumberIn(hash, call.args[2]));
  if (!old) return call.out.Error("ERR hash value is not an integer");
  int64_t sum = 0;
  if (__builtin_add_overflow(*old, *delta, &sum))
    return call.out.Error("ERR increment or decrement would overflow");
  hash.tree().Put(call.args[2], std::to_string(sum));
  hash.Save();
  call.out.Integer(sum);
}

void HIncrByFloat(const KeyCall& call) {
  const std::optional<long double> delta = ParseLongDouble(call.args[3]);
  if (!delta) return call.out.Error(kNotAFloat);
  if (std::isinf(*delta)) return call.out.Error("ERR value is NaN or Infinity");
  Collection hash = HashOf(call);
  if (!call.HasRightType(hash)) return;
  const std::optional<long double> old = ParseLongDouble(NumberIn(hash, call.args[2]));
  if (!old) return call.out.Error("ERR hash value is not a float");
  if (!std::isfinite(*old + *delta))
    return call.out.Error("ERR increment would produce NaN or Infinity");
  const std::string sum = LongDoubleText(*old + *delta);
  hash.tree().Put(call.args[2], sum);
  hash.Save();
  call.out.Bulk(sum);
}

void HRandField(const KeyCall& call) {
  const std::optional<Sampling> sampling = ReadSampling(call, "withvalues");
  if (!sampling) return;
  const Collection hash = HashOf(call);
  if (!call.HasRightType(hash)) return;
  ReplyWithSample(call, *sampling, hash.size(), [&](size_t first, size_t count) {
    hash.tree().Visit(first, count, [&](const Element& element) {
      if (sampling->with_values) call.out.Pair();
      call.out.Bulk(element.key());
      if (sampling->with_values) call.out.Bulk(element.value());
      return call.reply_fits();
    });
  });
}

void HScan(const KeyCall& call) {
  const std::optional<uint64_t> cursor = ReadCursor(call);
  if (!cursor) return;
  const Collection hash = HashOf(call);
  if (!call.HasRightType(hash)) return;
  ReplyWithScan(call, *cursor, hash.exists(), /*words=*/2,
                [&](uint64_t from, NameFilter is_wanted) {
                  return hash.tree().Scan(from, [&](const Element& element) {
                    if (is_wanted(element.key())) call.out.Field(element.key(), element.value());
                  });
                });
}

}  // namespace thermos::redis

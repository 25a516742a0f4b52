// OBJECT and MEMORY USAGE, which describe how a key is kept. OBJECT names the encodings after the
// most similar ones in Redis.
#include <chrono>

#include "cacheserver/commands/handlers.h"
#include "cacheserver/types/collection.h"
#include "common/base/decimal.h"
#include "common/redis/syntax/arguments.h"

namespace thermos::redis {
namespace {

constexpr size_t kLongestEmbeddedString = 44;

std::string_view EncodingOf(Buffer& buffer, const Object& object) {
  switch (object.type) {
    case ObjectType::kString:
      if (object.is_head || object.value.size() > kLongestEmbeddedString) return "raw";
      return ParseDecimal(object.value) ? "int" : "embstr";
    case ObjectType::kHash:
      return object.is_head ? "hashtable" : "listpack";
    case ObjectType::kSortedSet:
      return object.is_head ? "skiplist" : "listpack";
    case ObjectType::kList:
      return "quicklist";
    case ObjectType::kStream:
      return "stream";
    default:
      break;
  }
  bool has_only_integers = !object.is_head;
  Collection(buffer, object)
      .tree()
      .Visit(0, has_only_integers ? SIZE_MAX : 0, [&](const Element& element) {
        return has_only_integers = ParseDecimal(element.key()).has_value();
      });
  return has_only_integers ? "intset" : "hashtable";
}

}  // namespace

void ObjectEncoding(const KeyCall& call) {
  const std::optional<Object> object = call.keyspace.Find(call.key(2));
  object ? call.out.Bulk(EncodingOf(call.buffer(), *object)) : call.out.Null();
}

// No two keys ever share a value.
void ObjectRefCount(const KeyCall& call) {
  call.keyspace.Peek(call.key(2)) ? call.out.Integer(1) : call.out.Null();
}

void ObjectIdleTime(const KeyCall& call) {
  const std::optional<KeyUse> use = call.buffer().UseOf(call.key(2));
  use ? call.out.Integer(use->idle / std::chrono::seconds(1)) : call.out.Null();
}

void ObjectFreq(const KeyCall& call) {
  const std::optional<KeyUse> use = call.buffer().UseOf(call.key(2));
  if (!use) return call.out.Null();
  use->count ? call.out.Integer(*use->count)
             : call.out.Error(
                   "ERR An LFU maxmemory policy is not selected, access frequency not tracked.");
}

// SAMPLES is checked, but the number of pages that are looked at is fixed.
void MemoryUsage(const KeyCall& call) {
  for (size_t i = 3; i < call.args.size(); i += 2) {
    if (!IsWord(call.args[i], "samples") || i + 1 == call.args.size()) {
      return call.out.Error(kSyntaxError);
    }
    const std::optional<int64_t> samples = ReadInteger(call.args[i + 1], call.out);
    if (!samples) return;
    if (*samples < 0) return call.out.Error(kSyntaxError);
  }
  const std::optional<KeyUse> use = call.buffer().UseOf(call.key(2));
  use ? call.out.Integer(use->bytes) : call.out.Null();
}

}  // namespace thermos::redis

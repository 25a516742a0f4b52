// Commands on all keys of the cluster at one instant, as they run in a step.

#include <algorithm>
#include <string_view>
#include <vector>

#include "cacheserver/commands/handlers.h"
#include "cacheserver/commands/scanning.h"
#include "cacheserver/types/collection.h"
#include "common/redis/syntax/arguments.h"
#include "common/redis/syntax/errors.h"

namespace thermos::redis {
namespace {

// RANDOMKEY chooses among so many of each partition's keys.
constexpr size_t kCandidatesPerPartition = 8;

// They stay valid until the buffer changes.
std::vector<std::string_view> FindKeys(Buffer& buffer, const KeyFilter& filter) {
  std::vector<std::string_view> keys;
  buffer.ListUnchanged(filter, [&keys](std::string_view key) { keys.push_back(key); });
  buffer.ListWritten(filter.database, [&](const Object& object) {
    if (filter.type.value_or(object.type) == object.type &&
        Matches(filter.pattern, object.key, buffer)) {
      keys.push_back(object.key);
    }
  });
  return keys;
}

}  // namespace

void DbSize(const DatabaseCall& call) { call.out.Integer(call.buffer.Count(call.database)); }

std::optional<DatabaseSet> FlushedBy(Args args, Space database) {
  const bool is_valid = args.size() == 1 ||
                        (args.size() == 2 && (IsWord(args[1], "async") || IsWord(args[1], "sync")));
  if (!is_valid) return std::nullopt;
  return IsWord(args[0], "flushall") ? kAllDatabases : OnlyDatabase(database);
}

void Flush(const DatabaseCall& call) {
  const std::optional<DatabaseSet> databases = FlushedBy(call.args, call.database);
  if (!databases) return call.out.Error(kSyntaxError);
  call.buffer.Clear(*databases);
  call.out.Ok();
}

void Keys(const DatabaseCall& call) {
  call.out.Bulks(FindKeys(call.buffer, {call.database, call.args[1]}));
}

// One page has every key, whatever the cursor and COUNT.
void ScanAll(const DatabaseCall& call) {
  const std::optional<ScanRequest> request = ReadScanRequest(call.args, call.out);
  if (!request) return;
  call.out.Array(2);
  call.out.Bulk("0");
  const std::optional<ObjectType> type = TypeNamed(request->type.value_or(""));
  if (request->type && !type) return call.out.Array(0);
  call.out.Bulks(FindKeys(call.buffer, {call.database, request->pattern, type}));
}

// Enough are listed that one is left if the step has removed some.
void RandomKey(const DatabaseCall& call) {
  const std::vector<std::string_view> keys = FindKeys(
      call.buffer,
      {call.database, "*", std::nullopt, kCandidatesPerPartition + call.buffer.changed_keys()});
  if (keys.empty()) return call.out.Null();
  call.out.Bulk(keys[call.buffer.RandomBelow(keys.size())]);
}

}  // namespace thermos::redis

// Commands on all keys of the cluster at one instant, as they run in a step.

#include <algorithm>
#include <string_view>
#include <vector>

#include "cacheserver/commands/handlers.h"
#include "common/redis/arguments.h"
#include "common/redis/errors.h"
#include "common/redis/glob.h"

namespace thermos::redis {
namespace {

// RANDOMKEY chooses among so many of each partition's keys.
constexpr size_t kCandidatesPerPartition = 8;
// A step of matching costs about as much as copying this.
constexpr size_t kWorkPerMatchingStep = 16;

// They stay valid until the buffer changes.
std::vector<std::string_view> FindKeys(Buffer& buffer, std::string_view pattern, size_t limit) {
  std::vector<std::string_view> keys;
  buffer.ListUnchanged(pattern, limit, [&keys](std::string_view key) { keys.push_back(key); });
  buffer.ListWritten([&](std::string_view key) {
    const auto budget = static_cast<int64_t>(buffer.work_left() / kWorkPerMatchingStep);
    int64_t left = budget;
    const std::optional<bool> matches = GlobMatch(pattern, key).Advance(left);
    buffer.Spend(matches ? (budget - left) * kWorkPerMatchingStep : SIZE_MAX);
    if (matches.value_or(false)) keys.push_back(key);
  });
  return keys;
}

}  // namespace

void DbSize(const DatabaseCall& call) { call.out.Integer(call.buffer.Count()); }

bool IsValidFlush(Args args) {
  return args.size() == 1 ||
         (args.size() == 2 && (IsWord(args[1], "async") || IsWord(args[1], "sync")));
}

void Flush(const DatabaseCall& call) {
  if (!IsValidFlush(call.args)) return call.out.Error(kSyntaxError);
  call.buffer.Clear();
  call.out.Ok();
}

void Keys(const DatabaseCall& call) {
  call.out.Bulks(FindKeys(call.buffer, call.args[1], SIZE_MAX));
}

// One page has every key, whatever the cursor and COUNT.
void ScanAll(const DatabaseCall& call) {
  const std::optional<ScanRequest> request = ReadScanRequest(call.args, call.out);
  if (!request) return;
  call.out.Array(2);
  call.out.Bulk("0");
  if (!request->wants_strings) return call.out.Array(0);
  call.out.Bulks(FindKeys(call.buffer, request->pattern, SIZE_MAX));
}

// Enough are listed that one is left if the step has removed some.
void RandomKey(const DatabaseCall& call) {
  const std::vector<std::string_view> keys =
      FindKeys(call.buffer, "*", kCandidatesPerPartition + call.buffer.changed_keys());
  if (keys.empty()) return call.out.Null();
  std::mt19937_64 random(call.buffer.now() + call.out.size());
  call.out.Bulk(keys[random() % keys.size()]);
}

}  // namespace thermos::redis

#include "cacheserver/commands/scanning.h"

#include <charconv>
#include <string>

#include "common/redis/syntax/arguments.h"
#include "common/redis/syntax/glob.h"

namespace thermos::redis {

bool Matches(std::string_view pattern, std::string_view text, Buffer& buffer) {
  if (pattern == "*") return true;
  const auto budget = static_cast<int64_t>(buffer.work_left() / kWorkPerMatchingStep);
  int64_t left = budget;
  const std::optional<bool> matches = GlobMatch(pattern, text).Advance(left);
  buffer.Spend(matches ? (budget - left) * kWorkPerMatchingStep : SIZE_MAX);
  return matches.value_or(false);
}

std::optional<uint64_t> ReadCursor(const KeyCall& call) {
  const std::string_view word = call.args[2];
  uint64_t cursor = 0;
  const auto [end, error] = std::from_chars(word.data(), word.data() + word.size(), cursor);
  if (error == std::errc() && end == word.data() + word.size()) return cursor;
  call.Fail(kInvalidCursor);
  return std::nullopt;
}

void ReplyWithScan(const KeyCall& call, uint64_t cursor, bool exists, size_t words,
                   absl::FunctionRef<uint64_t(uint64_t cursor, NameFilter is_wanted)> read_leaf) {
  ScanRequest request;
  if (exists && !ReadScanOptions(call.args.subspan(3), /*has_types=*/false, request, call.out))
    return;
  const size_t start = call.out.size();
  size_t visited = 0;
  size_t matches = 0;
  const auto is_wanted = [&](std::string_view name) {
    ++visited;
    const bool is_match = Matches(request.pattern, name, call.buffer());
    matches += is_match ? 1 : 0;
    return is_match;
  };
  do {
    cursor = read_leaf(cursor, is_wanted);
  } while (cursor != 0 && visited < request.count && call.out.size() - start < kRoundReplyBytes);
  call.out.InsertAt(start, [&] {
    call.out.Array(2);
    call.out.Bulk(std::to_string(cursor));
    call.out.Array(words * matches);
  });
}

}  // namespace thermos::redis

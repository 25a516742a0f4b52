// LCS: what two values have in common. A missing key counts as empty.
#include <array>
#include <string>
#include <utility>
#include <vector>

#include "cacheserver/commands/handlers.h"
#include "cacheserver/types/strings.h"
#include "cacheserver/types/subsequence.h"
#include "common/redis/syntax/arguments.h"
#include "common/redis/syntax/errors.h"

namespace thermos::redis {
namespace {

// Comparing a pair of bytes costs about as much as copying this.
constexpr size_t kWorkPerPair = 16;
// The limit that Redis has when its largest value is kMaxValueBytes.
constexpr size_t kMaxPairs = kMaxValueBytes / 4;

struct LcsOptions {
  bool wants_length = false;
  bool wants_indexes = false;
  bool wants_run_lengths = false;
  int64_t least_run = 0;
};

std::optional<LcsOptions> ReadLcsOptions(Args words, ReplyWriter& out) {
  LcsOptions options;
  for (size_t i = 0; i < words.size(); ++i) {
    if (IsWord(words[i], "len")) {
      options.wants_length = true;
    } else if (IsWord(words[i], "idx")) {
      options.wants_indexes = true;
    } else if (IsWord(words[i], "withmatchlen")) {
      options.wants_run_lengths = true;
    } else if (IsWord(words[i], "minmatchlen") && i + 1 < words.size()) {
      const std::optional<int64_t> least = ReadInteger(words[++i], out);
      if (!least) return std::nullopt;
      options.least_run = *least;
    } else {
      out.Error(kSyntaxError);
      return std::nullopt;
    }
  }
  if (!options.wants_length || !options.wants_indexes) return options;
  out.Error("ERR If you want both the length and indexes, please just use IDX.");
  return std::nullopt;
}

void WriteRuns(std::vector<CommonRun> runs, const LcsOptions& options, ReplyWriter& out) {
  std::erase_if(runs,
                [&](const CommonRun& run) { return std::cmp_less(run.length, options.least_run); });
  out.Array(runs.size());
  for (const CommonRun& run : runs) {
    out.Array(options.wants_run_lengths ? 3 : 2);
    for (const size_t offset : {run.first_offset, run.second_offset}) {
      out.Array(2);
      out.Integer(offset);
      out.Integer(offset + run.length - 1);
    }
    if (options.wants_run_lengths) out.Integer(run.length);
  }
}

}  // namespace

void Lcs(const KeyCall& call) {
  const Object one = call.keyspace.Find(call.key(1)).value_or(Object());
  const Object other = call.keyspace.Find(call.key(2)).value_or(Object());
  if (one.type != ObjectType::kString || other.type != ObjectType::kString) {
    return call.out.Error("ERR The specified keys must contain string values");
  }
  const std::optional<LcsOptions> options = ReadLcsOptions(call.args.subspan(3), call.out);
  if (!options) return;
  if ((StringLength(one) + 1) * (StringLength(other) + 1) > kMaxPairs) {
    return call.out.Error(
        "ERR Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len");
  }
  std::array<std::string, 2> scratch;
  const std::string_view first = ReadString(call.keyspace, one, scratch[0]);
  const std::string_view second = ReadString(call.keyspace, other, scratch[1]);
  if (!call.keyspace.Spend(kWorkPerPair * first.size() * second.size())) return;
  const std::vector<CommonRun> runs = FindLongestSubsequence(first, second);
  std::string common;
  for (auto run = runs.rbegin(); run != runs.rend(); ++run) {
    common.append(first, run->first_offset, run->length);
  }
  if (!options->wants_indexes) {
    return options->wants_length ? call.out.Integer(common.size()) : call.out.Bulk(common);
  }
  call.out.Map(2);
  call.out.Bulk("matches");
  WriteRuns(runs, *options, call.out);
  call.out.Field("len", common.size());
}

}  // namespace thermos::redis

// Commands on single members of a sorted set.
#include "absl/container/inlined_vector.h"
#include "cacheserver/commands/handlers.h"
#include "cacheserver/commands/numbers.h"
#include "cacheserver/commands/sampling.h"
#include "cacheserver/commands/scanning.h"
#include "cacheserver/commands/scores.h"
#include "cacheserver/types/sorted_set.h"
#include "common/redis/syntax/arguments.h"

namespace thermos::redis {
namespace {

// Null if the word is no option.
bool* FlagNamed(std::string_view word, AddOptions& options) {
  if (IsWord(word, "nx")) return &options.only_new;
  if (IsWord(word, "xx")) return &options.only_present;
  if (IsWord(word, "gt")) return &options.only_greater;
  if (IsWord(word, "lt")) return &options.only_less;
  if (IsWord(word, "ch")) return &options.counts_changes;
  return IsWord(word, "incr") ? &options.increments : nullptr;
}

}  // namespace

void ZAdd(const KeyCall& call) {
  AddOptions options{.increments = call.name == "zincrby"};
  Args pairs = call.args.subspan(2);
  for (bool* flag = nullptr; !pairs.empty() && (flag = FlagNamed(pairs[0], options)) != nullptr;
       pairs = pairs.subspan(1)) {
    *flag = true;
  }
  if (pairs.empty() || pairs.size() % 2 != 0) return call.out.Error(kSyntaxError);
  if (options.only_new && options.only_present) {
    return call.out.Error("ERR XX and NX options at the same time are not compatible");
  }
  if (options.only_new + options.only_greater + options.only_less > 1) {
    return call.out.Error("ERR GT, LT, and/or NX options at the same time are not compatible");
  }
  if (options.increments && pairs.size() > 2) {
    return call.out.Error("ERR INCR option supports a single increment-element pair");
  }
  absl::InlinedVector<ScoredMember, 4> members;
  for (; !pairs.empty(); pairs = pairs.subspan(2)) {
    const std::optional<double> score = ReadDouble(pairs[0], call.out);
    if (!score) return;
    members.push_back({*score, pairs[1]});
  }
  AddMembers(call, {members.data(), members.size()}, options);
}

void ZRem(const KeyCall& call) {
  SortedSet set(call.buffer(), call.key());
  if (!call.HasRightType(set)) return;
  int64_t erased = 0;
  for (const std::string_view member : call.args.subspan(2)) erased += set.Erase(member);
  set.Save();
  call.out.Integer(erased);
}

void ZCard(const KeyCall& call) {
  if (const SortedSet set(call.buffer(), call.key()); call.HasRightType(set))
    call.out.Integer(set.size());
}

void ZScore(const KeyCall& call) {
  const SortedSet set(call.buffer(), call.key());
  if (!call.HasRightType(set)) return;
  if (call.name == "zmscore") call.out.Array(call.args.size() - 2);
  for (const std::string_view member : call.args.subspan(2)) {
    const std::optional<double> score = set.ScoreOf(member);
    score ? call.out.Double(*score) : call.out.Null();
  }
}

void ZRank(const KeyCall& call) {
  const SortedSet set(call.buffer(), call.key());
  if (!call.HasRightType(set)) return;
  const std::optional<double> score = set.ScoreOf(call.args[2]);
  if (!score) return call.out.Null();
  const size_t rank = set.RankOf(call.args[2], *score);
  call.out.Integer(call.name == "zrank" ? rank : set.size() - 1 - rank);
}

void ZRandMember(const KeyCall& call) {
  const std::optional<Sampling> sampling = ReadSampling(call, "withscores");
  if (!sampling) return;
  const SortedSet set(call.buffer(), call.key());
  if (!call.HasRightType(set)) return;
  ReplyWithSample(call, *sampling, set.size(), [&](size_t first, size_t count) {
    set.Visit(first, count, [&](std::string_view member, double score) {
      return WriteMember(call, {score, member}, sampling->with_values);
    });
  });
}

void ZScan(const KeyCall& call) {
  const std::optional<uint64_t> cursor = ReadCursor(call);
  if (!cursor) return;
  const SortedSet set(call.buffer(), call.key());
  if (!call.HasRightType(set)) return;
  ReplyWithScan(call, *cursor, set.exists(), /*words=*/2, [&](uint64_t from, NameFilter is_wanted) {
    return set.Scan(from, [&](std::string_view member, double score) {
      if (is_wanted(member)) call.out.Field(member, resp::DoubleText(score));
    });
  });
}

}  // namespace thermos::redis

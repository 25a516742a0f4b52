#include "cacheserver/commands/scores.h"

#include <algorithm>
#include <cmath>

#include "cacheserver/types/sorted_set.h"

namespace thermos::redis {

bool WriteMember(const KeyCall& call, ScoredMember member, bool with_scores) {
  if (with_scores) call.out.Pair();
  call.out.Bulk(member.member);
  if (with_scores) call.out.Double(member.score);
  return call.reply_fits();
}

void StoreMembers(const KeyCall& call, Key key, std::vector<ScoredMember> members) {
  if (call.buffer().must_be_discarded()) return;
  std::ranges::sort(members);
  SortedSet set(call.buffer(), key, SortedSet::Mode::kReplace);
  for (const auto& [score, member] : members) set.Put(member, score, /*old=*/std::nullopt);
  set.Save();
  call.out.Integer(members.size());
}

void AddMembers(const KeyCall& call, std::span<const ScoredMember> members,
                const AddOptions& options) {
  SortedSet set(call.buffer(), call.key());
  if (!call.HasRightType(set)) return;
  int64_t counted = 0;
  std::optional<double> last_score;
  for (auto [score, member] : members) {
    const std::optional<double> old = set.ScoreOf(member);
    if (old ? options.only_new : options.only_present) continue;
    if (old && options.increments) score += *old;
    if (std::isnan(score)) return call.out.Error("ERR resulting score is not a number (NaN)");
    if (old && ((options.only_greater && score <= *old) || (options.only_less && score >= *old)))
      continue;
    set.Put(member, score, old);
    counted += !old || (options.counts_changes && score != *old) ? 1 : 0;
    last_score = score;
  }
  set.Save();
  if (!options.increments) return call.out.Integer(counted);
  last_score ? call.out.Double(*last_score) : call.out.Null();
}

}  // namespace thermos::redis

// Commands on a range of a sorted set: by rank, by score or by the members' bytes.
#include <cmath>
#include <cstdlib>
#include <string>
#include <utility>

#include "cacheserver/commands/handlers.h"
#include "cacheserver/commands/numbers.h"
#include "cacheserver/commands/scores.h"
#include "cacheserver/types/sorted_set.h"
#include "common/redis/syntax/arguments.h"

namespace thermos::redis {
namespace {

enum class By { kRank, kScore, kMember };

By ByInName(std::string_view name) {
  if (name.find("lex") != std::string_view::npos) return By::kMember;
  return name.ends_with("score") || name == "zcount" ? By::kScore : By::kRank;
}

class MemberRange {
 public:
  // Nothing after an error.
  static std::optional<MemberRange> Read(By by, std::string_view low, std::string_view high,
                                         ReplyWriter& out) {
    MemberRange range(by, low, high);
    if (by == By::kRank) {
      range.indexes_ = ReadIndexes(low, high, out);
      return range.indexes_ ? std::optional(range) : std::nullopt;
    }
    const auto is_valid = [by](std::string_view end) {
      if (by == By::kScore) return ScoreOf(end).has_value();
      return end == "-" || end == "+" || end.starts_with('[') || end.starts_with('(');
    };
    if (is_valid(low) && is_valid(high)) return range;
    out.Error(by == By::kScore ? "ERR min or max is not a float"
                               : "ERR min or max not valid string range item");
    return std::nullopt;
  }

  // If `reversed`, indexes count from the highest score.
  RankRange In(const SortedSet& set, bool reversed = false) const {
    if (by_ != By::kRank)
      return RankRange::Between(RankOf(set, low_, false), RankOf(set, high_, true));
    const RankRange ranks = RanksBetween(*indexes_, set.size());
    return {reversed ? set.size() - ranks.first - ranks.count : ranks.first, ranks.count};
  }

 private:
  MemberRange(By by, std::string_view low, std::string_view high)
      : by_(by), low_(low), high_(high) {}

  // Redis is less strict here than with a score to store.
  static std::optional<double> ScoreOf(std::string_view end) {
    const std::string text(end.substr(end.starts_with('(') ? 1 : 0));
    char* stop = nullptr;
    const double score = std::strtod(text.c_str(), &stop);
    return *stop != '\0' || std::isnan(score) ? std::nullopt : std::optional(score);
  }

  size_t RankOf(const SortedSet& set, std::string_view end, bool is_high) const {
    const bool or_equal = end.starts_with('(') != is_high;
    if (by_ == By::kScore) return set.CountBelow(*ScoreOf(end), or_equal);
    if (end == "-" || end == "+") return end == "-" ? 0 : set.size();
    return set.CountBelow(end.substr(1), or_equal);
  }

  By by_;
  std::string_view low_;
  std::string_view high_;
  std::optional<std::pair<int64_t, int64_t>> indexes_;
};

struct RangeOptions {
  By by = By::kRank;
  bool reversed = false;
  bool with_scores = false;
  int64_t offset = 0;
  int64_t limit = -1;
};

// Only ZRANGE and ZRANGESTORE take as options what the older commands say in their names.
std::optional<RangeOptions> ReadRangeOptions(const KeyCall& call, Args words) {
  const bool stores = call.name == "zrangestore";
  const bool is_general = stores || call.name == "zrange";
  RangeOptions options{ByInName(call.name), call.name.starts_with("zrev")};
  const auto fail = [&call](std::string_view error) {
    call.Fail(error);
    return std::nullopt;
  };
  for (size_t i = 0; i < words.size(); ++i) {
    const auto is = [&](std::string_view option) { return IsWord(words[i], option); };
    if (!stores && is("withscores")) {
      options.with_scores = true;
    } else if (is("limit") && i + 2 < words.size()) {
      const auto limit = ReadIndexes(words[i + 1], words[i + 2], call.out);
      if (!limit) return std::nullopt;
      std::tie(options.offset, options.limit) = *limit;
      i += 2;
    } else if (is_general && !options.reversed && is("rev")) {
      options.reversed = true;
    } else if (is_general && options.by == By::kRank && (is("byscore") || is("bylex"))) {
      options.by = is("byscore") ? By::kScore : By::kMember;
    } else {
      return fail(kSyntaxError);
    }
  }
  if (options.limit != -1 && options.by == By::kRank) {
    return fail(
        "ERR syntax error, LIMIT is only supported in combination with either BYSCORE or BYLEX");
  }
  if (options.with_scores && options.by == By::kMember) {
    return fail("ERR syntax error, WITHSCORES not supported in combination with BYLEX");
  }
  return options;
}

RankRange Limited(RankRange ranks, const RangeOptions& options) {
  if (options.by == By::kRank) return ranks;
  if (options.offset < 0) return {};
  const size_t left = ranks.count - std::min<size_t>(ranks.count, options.offset);
  const size_t most = options.limit < 0 ? SIZE_MAX : options.limit;
  return options.reversed ? ranks.First(left).Last(most) : ranks.Last(left).First(most);
}

}  // namespace

void ZRange(const KeyCall& call) {
  const bool stores = call.name == "zrangestore";
  const Args words = call.args.subspan(stores ? 2 : 1);
  const std::optional<RangeOptions> options = ReadRangeOptions(call, words.subspan(3));
  if (!options) return;
  const bool high_comes_first = options->reversed && options->by != By::kRank;
  const std::optional<MemberRange> range = MemberRange::Read(
      options->by, words[high_comes_first ? 2 : 1], words[high_comes_first ? 1 : 2], call.out);
  if (!range) return;
  const SortedSet set(call.buffer(), call.key(stores ? 2 : 1));
  if (!call.HasRightType(set)) return;
  const auto [first, count] = Limited(range->In(set, options->reversed), *options);
  if (!stores) BeginMembers(call, count, options->with_scores);
  std::vector<ScoredMember> stored;
  const auto take = [&](std::string_view member, double score) {
    return stores ? Collect(call, stored, {score, member})
                  : WriteMember(call, {score, member}, options->with_scores);
  };
  const Buffer::Streaming streaming(call.buffer(), !stores);
  set.Visit(first, count, take,
            options->reversed ? Tree::Direction::kBackward : Tree::Direction::kForward);
  if (stores) StoreMembers(call, call.key(), std::move(stored));
}

void ZCount(const KeyCall& call) {
  const std::optional<MemberRange> range =
      MemberRange::Read(ByInName(call.name), call.args[2], call.args[3], call.out);
  if (!range) return;
  if (const SortedSet set(call.buffer(), call.key()); call.HasRightType(set))
    call.out.Integer(range->In(set).count);
}

void ZRemRange(const KeyCall& call) {
  const std::optional<MemberRange> range =
      MemberRange::Read(ByInName(call.name), call.args[2], call.args[3], call.out);
  if (!range) return;
  SortedSet set(call.buffer(), call.key());
  if (!call.HasRightType(set)) return;
  const auto [first, count] = range->In(set);
  if (count > 0) set.EraseRangeAndSave(first, count);
  call.out.Integer(count);
}

}  // namespace thermos::redis

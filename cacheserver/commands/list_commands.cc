// Commands on lists. pop_commands.cc has those that take from an end.
#include <algorithm>
#include <cstdlib>
#include <vector>

#include "cacheserver/commands/handlers.h"
#include "cacheserver/commands/numbers.h"
#include "cacheserver/types/collection.h"
#include "common/redis/syntax/arguments.h"

namespace thermos::redis {
namespace {

Collection ListOf(const KeyCall& call) { return {call.buffer(), call.key(), ObjectType::kList}; }

// Nothing if it is out of range.
std::optional<size_t> RankAt(int64_t index, size_t size) {
  if (index < 0) index += static_cast<int64_t>(size);
  return index >= 0 && static_cast<size_t>(index) < size ? std::optional<size_t>(index)
                                                         : std::nullopt;
}

// Gives `visit` the rank of each element that is `wanted`, among the first or last `most`.
void VisitMatches(const Collection& list, std::string_view wanted, bool from_end, size_t most,
                  absl::FunctionRef<bool(size_t rank)> visit) {
  const size_t size = list.size();
  most = std::min(most, size);
  size_t passed = 0;
  const auto check = [&](const Element& element) {
    const size_t rank = from_end ? size - ++passed : passed++;
    return element.value_bytes() != wanted.size() || element.value() != wanted || visit(rank);
  };
  const Buffer::Streaming streaming(list.buffer());
  list.tree().Visit(from_end ? size - most : 0, most, check,
                    from_end ? Tree::Direction::kBackward : Tree::Direction::kForward);
}

struct PositionOptions {
  int64_t rank = 1;
  std::optional<int64_t> count;
  int64_t max_length = 0;
};

std::optional<PositionOptions> ReadPositionOptions(const KeyCall& call) {
  PositionOptions options;
  for (Args rest = call.args.subspan(3); !rest.empty(); rest = rest.subspan(2)) {
    const auto is = [rest](std::string_view option) {
      return rest.size() >= 2 && IsWord(rest[0], option);
    };
    std::optional<int64_t> number;
    if (is("rank")) {
      options.rank = (number = ReadSigned(rest[1], call.out)).value_or(1);
    } else if (is("count")) {
      options.count = number = ReadAtLeast(0, rest[1], "ERR COUNT can't be negative", call.out);
    } else if (is("maxlen")) {
      options.max_length =
          (number = ReadAtLeast(0, rest[1], "ERR MAXLEN can't be negative", call.out)).value_or(0);
    } else {
      call.Fail(kSyntaxError);
    }
    if (options.rank == 0) {
      call.Fail(
          "ERR RANK can't be zero: use 1 to start from the first match, 2 from the second ... or "
          "use negative to start from the end of the list");
    }
    if (!number || options.rank == 0) return std::nullopt;
  }
  return options;
}

}  // namespace

void Push(const KeyCall& call) {
  Collection list = ListOf(call);
  if (!call.HasRightType(list)) return;
  if (call.name.ends_with('x') && !list.exists()) return call.out.Integer(0);
  for (const std::string_view element : call.args.subspan(2)) {
    list.tree().Insert(call.name.starts_with('l') ? 0 : list.size(), element);
  }
  call.out.Integer(list.size());
  list.Save();
}

void LLen(const KeyCall& call) {
  if (const Collection list = ListOf(call); call.HasRightType(list)) call.out.Integer(list.size());
}

void LIndex(const KeyCall& call) {
  const Collection list = ListOf(call);
  if (!call.HasRightType(list)) return;
  const std::optional<int64_t> index = list.exists() ? ReadInteger(call.args[2], call.out) : 0;
  if (!index) return;
  const std::optional<size_t> rank = RankAt(*index, list.size());
  const std::optional<Element> element = rank ? list.tree().At(*rank) : std::nullopt;
  element ? call.out.Bulk(element->value()) : call.out.Null();
}

void LSet(const KeyCall& call) {
  Collection list = ListOf(call);
  if (!call.HasRightType(list)) return;
  if (!list.exists()) return call.out.Error(kNoSuchKey);
  const std::optional<int64_t> index = ReadInteger(call.args[2], call.out);
  if (!index) return;
  const std::optional<size_t> rank = RankAt(*index, list.size());
  if (!rank) return call.out.Error("ERR index out of range");
  list.tree().Replace(*rank, call.args[3]);
  list.Save();
  call.out.Ok();
}

void LRange(const KeyCall& call) {
  const std::optional<std::pair<int64_t, int64_t>> ends =
      ReadIndexes(call.args[2], call.args[3], call.out);
  if (!ends) return;
  const Collection list = ListOf(call);
  if (!call.HasRightType(list)) return;
  const auto [first, count] = RanksBetween(*ends, list.size());
  call.out.Array(count);
  const Buffer::Streaming streaming(call.buffer());
  list.tree().Visit(first, count, [&call](const Element& element) {
    call.out.Bulk(element.value());
    return call.reply_fits();
  });
}

void LTrim(const KeyCall& call) {
  const std::optional<std::pair<int64_t, int64_t>> ends =
      ReadIndexes(call.args[2], call.args[3], call.out);
  if (!ends) return;
  Collection list = ListOf(call);
  if (!call.HasRightType(list)) return;
  call.out.Ok();
  const auto [first, count] = RanksBetween(*ends, list.size());
  if (count == 0) return list.Erase();
  list.tree().EraseRange(first + count, list.size() - first - count);
  list.tree().EraseRange(0, first);
  list.Save();
}

void LInsert(const KeyCall& call) {
  const bool is_after = IsWord(call.args[2], "after");
  if (!is_after && !IsWord(call.args[2], "before")) return call.out.Error(kSyntaxError);
  Collection list = ListOf(call);
  if (!call.HasRightType(list)) return;
  std::optional<size_t> pivot;
  VisitMatches(list, call.args[3], /*from_end=*/false, SIZE_MAX, [&pivot](size_t rank) {
    pivot = rank;
    return false;
  });
  if (!pivot) return call.out.Integer(list.exists() ? -1 : 0);
  list.tree().Insert(*pivot + (is_after ? 1 : 0), call.args[4]);
  call.out.Integer(list.size());
  list.Save();
}

void LRem(const KeyCall& call) {
  const std::optional<int64_t> count = ReadInteger(call.args[2], call.out);
  if (!count) return;
  Collection list = ListOf(call);
  if (!call.HasRightType(list)) return;
  const size_t most = *count == 0 || *count == INT64_MIN ? SIZE_MAX : std::abs(*count);
  std::vector<uint32_t> ranks;
  VisitMatches(list, call.args[3], /*from_end=*/*count < 0, SIZE_MAX, [&](size_t rank) {
    ranks.push_back(rank);
    return ranks.size() < most && call.buffer().MayHold(ranks.size() * sizeof(uint32_t));
  });
  call.out.Integer(ranks.size());
  std::ranges::sort(ranks);
  for (size_t end = ranks.size(), begin = end; end > 0; end = begin) {
    for (--begin; begin > 0 && ranks[begin - 1] + 1 == ranks[begin];) --begin;
    list.tree().EraseRange(ranks[begin], end - begin);
  }
  list.Save();
}

void LPos(const KeyCall& call) {
  const std::optional<PositionOptions> options = ReadPositionOptions(call);
  if (!options) return;
  const Collection list = ListOf(call);
  if (!call.HasRightType(list)) return;
  const size_t start = call.out.size();
  int64_t to_skip = std::abs(options->rank) - 1;
  int64_t found = 0;
  VisitMatches(list, call.args[2], /*from_end=*/options->rank < 0,
               options->max_length == 0 ? SIZE_MAX : options->max_length, [&](size_t rank) {
                 if (to_skip-- > 0) return true;
                 call.out.Integer(rank);
                 return ++found != options->count.value_or(1) && call.reply_fits();
               });
  if (options->count) return call.out.InsertAt(start, [&] { call.out.Array(found); });
  if (found == 0) call.out.Null();
}

}  // namespace thermos::redis

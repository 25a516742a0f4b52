// Commands that take from an end of a list or of a sorted set, at once or when there is something.
#include <algorithm>
#include <cmath>
#include <string>
#include <vector>

#include "cacheserver/commands/handlers.h"
#include "cacheserver/commands/numbers.h"
#include "cacheserver/types/readiness.h"
#include "cacheserver/types/sorted_set.h"
#include "common/redis/blocked_request.h"
#include "common/redis/syntax/arguments.h"

namespace thermos::redis {
namespace {

bool IsBlocking(const KeyCall& call) { return call.name.starts_with('b'); }

ObjectType TypeToPop(const KeyCall& call) {
  return call.name.find('z') == std::string_view::npos ? ObjectType::kList : ObjectType::kSortedSet;
}

// For the commands whose names say which end.
bool PopsLast(const KeyCall& call) {
  return call.name.ends_with("rpop") || call.name.ends_with("max");
}

// Whether the word names the last end. Nothing after an error.
std::optional<bool> ReadEnd(const KeyCall& call, std::string_view word) {
  const bool of_list = TypeToPop(call) == ObjectType::kList;
  if (IsWord(word, of_list ? "left" : "min")) return false;
  if (IsWord(word, of_list ? "right" : "max")) return true;
  call.Fail(kSyntaxError);
  return std::nullopt;
}

// In milliseconds.
std::optional<int64_t> ReadTimeout(const KeyCall& call, std::string_view word) {
  const std::optional<long double> seconds = ParseLongDouble(word);
  const long double millis = std::ceil(seconds.value_or(0) * 1000);
  if (!seconds) {
    call.Fail("ERR timeout is not a float or out of range");
  } else if (millis < 0) {
    call.Fail("ERR timeout is negative");
  } else if (millis > static_cast<long double>(INT64_MAX - call.keyspace.now())) {
    call.Fail("ERR timeout is out of range");
  } else {
    return static_cast<int64_t>(millis);
  }
  return std::nullopt;
}

// The first of the keys that has something. `has_failed` is set after an error. A client that has
// waited goes on waiting if its key has become something else meanwhile.
struct Choice {
  std::optional<Key> key;
  bool has_failed = false;
};
Choice ChooseKey(const KeyCall& call, Args names) {
  for (const std::string_view name : names) {
    const Key key(name, call.invocation.database);
    const std::optional<KeyInfo> info = call.keyspace.Peek(key);
    if (info && info->type == TypeToPop(call)) return {key};
    if (info && !call.invocation.has_turn) return {.has_failed = !call.Fail(kWrongType)};
  }
  return {};
}

// `request` gives the words that ask for one key alone.
void ReplyBlocked(const KeyCall& call, int64_t timeout_ms, Args names,
                  absl::FunctionRef<std::vector<std::string_view>(std::string_view name)> request) {
  std::vector<std::string_view> distinct(names.begin(), names.end());
  std::ranges::sort(distinct);
  distinct.erase(std::ranges::unique(distinct).begin(), distinct.end());
  BeginBlockedReply(timeout_ms, distinct.size(), call.out);
  for (const std::string_view name : distinct) {
    WriteAwaitedKey(name, HasElements(TypeToPop(call)), request(name), call.out);
  }
}

// `begin` is told how many there are, and `begin_pair` is called before each member and score.
void PopFrom(const KeyCall& call, Key key, bool from_end, size_t most,
             absl::FunctionRef<void(size_t)> begin, absl::FunctionRef<void()> begin_pair) {
  const Tree::Direction direction =
      from_end ? Tree::Direction::kBackward : Tree::Direction::kForward;
  const auto choose = [&](size_t size) {
    const RankRange ranks =
        from_end ? RankRange{0, size}.Last(most) : RankRange{0, size}.First(most);
    begin(ranks.count);
    return ranks;
  };
  if (TypeToPop(call) == ObjectType::kSortedSet) {
    SortedSet set(call.buffer(), key);
    if (!call.HasRightType(set)) return;
    const auto [first, count] = choose(set.size());
    const auto write = [&](std::string_view member, double score) {
      begin_pair();
      call.out.Bulk(member);
      call.out.Double(score);
      return call.reply_fits();
    };
    set.Visit(first, count, write, direction);
    if (count > 0 && call.reply_fits()) set.EraseRangeAndSave(first, count);
    return;
  }
  Collection list(call.buffer(), key, ObjectType::kList);
  if (!call.HasRightType(list)) return;
  if (!list.exists()) return call.args.size() > 2 ? call.out.NullArray() : call.out.Null();
  const auto [first, count] = choose(list.size());
  const auto write = [&call](const Element& element) {
    call.out.Bulk(element.value());
    return call.reply_fits();
  };
  list.tree().Visit(first, count, write, direction);
  if (call.reply_fits()) list.tree().EraseRange(first, count);
  list.Save();
}

void MoveElement(const KeyCall& call, bool from_end, bool to_end) {
  Collection source(call.buffer(), call.key(1), ObjectType::kList);
  std::optional<Collection> other;
  Collection& target = call.key(1) == call.key(2)
                           ? source
                           : other.emplace(call.buffer(), call.key(2), ObjectType::kList);
  if (!call.HasRightType(target)) return;
  const size_t rank = from_end ? source.size() - 1 : 0;
  const std::optional<Element> element = source.tree().At(rank);
  const std::string value(element ? element->value() : "");
  source.tree().EraseRange(rank, 1);
  target.tree().Insert(to_end ? target.size() : 0, value);
  source.Save();
  if (other) other->Save();
  call.out.Bulk(value);
}

}  // namespace

void Pop(const KeyCall& call) {
  const bool of_list = TypeToPop(call) == ObjectType::kList;
  if (call.args.size() > 3)
    return call.out.Error(of_list ? ArityError(call.name) : std::string(kSyntaxError));
  const bool has_count = call.args.size() == 3;
  const std::optional<int64_t> most =
      has_count ? ReadAtLeast(0, call.args[2], kMustBePositive, call.out) : 1;
  if (!most) return;
  const auto begin = [&](size_t count) {
    if (!of_list) return has_count ? call.out.Pairs(count) : call.out.Array(2 * count);
    if (has_count) call.out.Array(count);
  };
  PopFrom(call, call.key(), PopsLast(call), *most, begin, [&] {
    if (has_count) call.out.Pair();
  });
}

void BlockingPop(const KeyCall& call) {
  const std::optional<int64_t> timeout_ms = ReadTimeout(call, call.args.back());
  if (!timeout_ms) return;
  const Args names = call.args.subspan(1, call.args.size() - 2);
  const Choice choice = ChooseKey(call, names);
  if (choice.has_failed) return;
  if (!choice.key && !call.may_block) return call.out.NullArray();
  if (!choice.key) {
    return ReplyBlocked(call, *timeout_ms, names, [&call](std::string_view name) {
      return std::vector<std::string_view>{call.name, name, "0"};
    });
  }
  call.out.Array(TypeToPop(call) == ObjectType::kList ? 2 : 3);
  call.out.Bulk(choice.key->name);
  PopFrom(call, *choice.key, PopsLast(call), 1, [](size_t /*count*/) {}, [] {});
}

void MultiPop(const KeyCall& call) {
  const Args counted = call.args.subspan(IsBlocking(call) ? 2 : 1);
  const std::optional<int64_t> keys =
      ReadAtLeast(1, counted[0], "ERR numkeys should be greater than 0", call.out);
  if (!keys) return;
  if (static_cast<size_t>(*keys) >= counted.size() - 1) return call.out.Error(kSyntaxError);
  const Args names = counted.subspan(1, *keys);
  const Args options = counted.subspan(1 + *keys);
  const std::optional<bool> from_end = ReadEnd(call, options[0]);
  if (!from_end) return;
  const bool has_count = options.size() >= 3 && IsWord(options[1], "count");
  const std::optional<int64_t> most =
      has_count ? ReadAtLeast(1, options[2], "ERR count should be greater than 0", call.out) : 1;
  if (!most) return;
  if (options.size() != (has_count ? 3 : 1)) return call.out.Error(kSyntaxError);
  const std::optional<int64_t> timeout_ms = IsBlocking(call) ? ReadTimeout(call, call.args[1]) : 0;
  if (!timeout_ms) return;

  const Choice choice = ChooseKey(call, names);
  if (choice.has_failed) return;
  if (!choice.key && !(IsBlocking(call) && call.may_block)) return call.out.NullArray();
  if (!choice.key) {
    return ReplyBlocked(call, *timeout_ms, names, [&](std::string_view name) {
      return std::vector<std::string_view>{
          call.name, "0", "1", name, options[0], "count", has_count ? options[2] : "1"};
    });
  }
  call.out.Array(2);
  call.out.Bulk(choice.key->name);
  PopFrom(
      call, *choice.key, *from_end, *most, [&call](size_t count) { call.out.Array(count); },
      [&call] { call.out.Array(2); });
}

void LMove(const KeyCall& call) {
  const bool names_ends = call.name.ends_with("move");
  const std::optional<bool> from_end = names_ends ? ReadEnd(call, call.args[3]) : true;
  if (!from_end) return;
  const std::optional<bool> to_end = names_ends ? ReadEnd(call, call.args[4]) : false;
  if (!to_end) return;
  const std::optional<int64_t> timeout_ms =
      IsBlocking(call) ? ReadTimeout(call, call.args.back()) : 0;
  if (!timeout_ms) return;
  const Choice choice = ChooseKey(call, call.args.subspan(1, 1));
  if (choice.has_failed) return;
  if (choice.key) return MoveElement(call, *from_end, *to_end);
  if (!IsBlocking(call) || !call.may_block) return call.out.Null();
  ReplyBlocked(call, *timeout_ms, call.args.subspan(1, 1), [&call](std::string_view /*name*/) {
    return std::vector<std::string_view>(call.args.begin(), call.args.end());
  });
}

}  // namespace thermos::redis

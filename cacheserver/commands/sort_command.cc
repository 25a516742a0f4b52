// SORT and SORT_RO. ALPHA compares bytes, whatever the locale.
#include <algorithm>
#include <cerrno>
#include <cmath>
#include <cstdlib>
#include <deque>
#include <string>
#include <vector>

#include "cacheserver/commands/handlers.h"
#include "cacheserver/commands/numbers.h"
#include "cacheserver/types/sorted_set.h"
#include "cacheserver/types/strings.h"
#include "common/redis/syntax/arguments.h"

namespace thermos::redis {
namespace {

// What a step keeps for each key that a pattern names, and what sorting an element costs.
constexpr size_t kBytesPerLookup = 160;
constexpr size_t kWorkPerSortedElement = 256;

struct SortOptions {
  bool descending = false;
  bool alpha = false;
  bool sorts = true;
  std::pair<int64_t, int64_t> limit = {0, -1};
  std::optional<std::string_view> by;
  std::vector<std::string_view> gets;
  size_t store_word = 0;
};

std::optional<SortOptions> ReadSortOptions(const KeyCall& call) {
  SortOptions options;
  const Args args = call.args;
  for (size_t i = 2; i < args.size(); ++i) {
    const auto is = [&](std::string_view option, size_t more) {
      return i + more < args.size() && IsWord(args[i], option);
    };
    if (is("asc", 0) || is("desc", 0)) {
      options.descending = is("desc", 0);
    } else if (is("alpha", 0)) {
      options.alpha = true;
    } else if (is("limit", 2)) {
      const auto limit = ReadIndexes(args[i + 1], args[i + 2], call.out);
      if (!limit) return std::nullopt;
      options.limit = *limit;
      i += 2;
    } else if (is("store", 1) && call.name == "sort") {
      options.store_word = ++i;
    } else if (is("by", 1)) {
      options.by = args[++i];
      options.sorts &= args[i].find('*') != std::string_view::npos;
    } else if (is("get", 1)) {
      options.gets.push_back(args[++i]);
    } else {
      call.Fail(kSyntaxError);
      return std::nullopt;
    }
  }
  return options;
}

// Finds what patterns name. What it gives stays valid until a key changes.
class PatternReader {
 public:
  explicit PatternReader(const KeyCall& call) : call_(call) {}

  std::optional<std::string_view> Find(std::string_view pattern, std::string_view element) {
    if (pattern == "#") return element;
    const size_t star = pattern.find('*');
    if (star == std::string_view::npos) return std::nullopt;
    size_t arrow = pattern.find("->", star + 1);
    if (arrow != std::string_view::npos && arrow + 2 == pattern.size())
      arrow = std::string_view::npos;
    const std::string_view key_pattern = pattern.substr(0, arrow);
    if (key_pattern.size() - 1 + element.size() > kMaxKeyBytes) return std::nullopt;
    const std::string name = std::string(key_pattern).replace(star, 1, element);
    if (!Hold(name.size() + kBytesPerLookup)) return std::nullopt;
    const std::optional<Object> object = call_.keyspace.Find({name, call_.invocation.database});
    if (!object || object->type != (arrow == std::string_view::npos ? ObjectType::kString
                                                                    : ObjectType::kHash)) {
      return std::nullopt;
    }
    if (object->type == ObjectType::kHash) {
      const Collection hash(call_.buffer(), *object);
      const std::optional<Element> field = hash.tree().Find(pattern.substr(arrow + 2));
      return field ? std::optional(field->value()) : std::nullopt;
    }
    if (!object->is_head) return object->value;
    return Hold(StringLength(*object))
               ? ReadString(call_.keyspace, *object, long_strings_.emplace_back())
               : "";
  }

 private:
  bool Hold(size_t bytes) { return call_.buffer().MayHold(held_bytes_ += bytes); }

  const KeyCall& call_;
  std::deque<std::string> long_strings_;
  size_t held_bytes_ = 0;
};

struct SortItem {
  std::string_view element;
  double number = 0;
  std::optional<std::string_view> text;  // With ALPHA.
};

std::optional<double> SortNumberOf(std::string_view word) {
  const std::string text(word);
  char* end = nullptr;
  errno = 0;
  const double number = std::strtod(text.c_str(), &end);
  return *end != '\0' || errno == ERANGE || std::isnan(number) ? std::nullopt
                                                               : std::optional(number);
}

// False after an error.
bool SortItems(const KeyCall& call, const SortOptions& options, PatternReader& patterns,
               std::vector<SortItem>& items) {
  if (!call.keyspace.Spend(kWorkPerSortedElement * items.size())) return false;
  bool has_only_numbers = true;
  for (SortItem& item : items) {
    const std::optional<std::string_view> weight =
        options.by ? patterns.Find(*options.by, item.element) : item.element;
    const std::optional<double> number = weight && !options.alpha ? SortNumberOf(*weight) : 0;
    has_only_numbers &= number.has_value();
    item = {item.element, number.value_or(0), options.alpha ? weight : std::nullopt};
  }
  if (!has_only_numbers) return call.Fail("ERR One or more scores can't be converted into double");
  std::ranges::sort(items, {}, [](const SortItem& item) {
    return std::tie(item.number, item.text, item.element);
  });
  if (options.descending) std::ranges::reverse(items);
  return true;
}

RankRange LimitOf(const SortOptions& options, size_t size) {
  const auto [offset, count] = options.limit;
  return RankRange{0, size}.Skip(std::max<int64_t>(offset, 0)).First(count < 0 ? SIZE_MAX : count);
}

// Without a sort, only those within the limit.
std::vector<SortItem> ReadItems(const KeyCall& call, const Object& object,
                                const SortOptions& options) {
  const Collection collection(call.buffer(), object);
  const size_t size = collection.size();
  const bool backward = !options.sorts && options.descending && object.type != ObjectType::kSet;
  RankRange ranks = options.sorts ? RankRange{0, size} : LimitOf(options, size);
  if (backward) ranks.first = size - ranks.first - ranks.count;
  std::vector<SortItem> items;
  if (!call.buffer().MayHold(ranks.count * sizeof(SortItem))) return items;
  const Tree::Direction direction =
      backward ? Tree::Direction::kBackward : Tree::Direction::kForward;
  const auto add = [&items](std::string_view element, double /*score*/) {
    items.push_back({element});
    return true;
  };
  if (object.type == ObjectType::kSortedSet) {
    SortedSet(call.buffer(), object).Visit(ranks.first, ranks.count, add, direction);
  } else {
    const bool is_list = object.type == ObjectType::kList;
    collection.tree().Visit(
        ranks.first, ranks.count,
        [&](const Element& each) { return add(is_list ? each.value() : each.key(), 0); },
        direction);
  }
  return items;
}

}  // namespace

void Sort(const KeyCall& call) {
  std::optional<SortOptions> options = ReadSortOptions(call);
  if (!options) return;
  const Object object = call.keyspace.Find(call.key()).value_or(Object{.type = ObjectType::kList});
  if (object.type != ObjectType::kList && object.type != ObjectType::kSet &&
      object.type != ObjectType::kSortedSet) {
    return call.out.Error(kWrongType);
  }
  // A set has no order of its own to store.
  if (!options->sorts && object.type == ObjectType::kSet && options->store_word != 0) {
    options->sorts = options->alpha = true;
    options->by.reset();
  }
  PatternReader patterns(call);
  std::vector<SortItem> items = ReadItems(call, object, *options);
  if (options->sorts && !SortItems(call, *options, patterns, items)) return;
  const auto [first, count] =
      options->sorts ? LimitOf(*options, items.size()) : RankRange{0, items.size()};

  if (options->gets.empty()) options->gets = {"#"};
  const size_t total = count * options->gets.size();
  if (!call.keyspace.Spend(total * Buffer::kWorkPerKey)) return;
  std::optional<Collection> stored;
  if (options->store_word != 0) {
    stored.emplace(call.buffer(), call.key(options->store_word), ObjectType::kList,
                   Collection::Mode::kReplace);
  }
  stored ? call.out.Integer(total) : call.out.Array(total);
  for (const SortItem& item : std::span(items).subspan(first, count)) {
    for (const std::string_view pattern : options->gets) {
      const std::optional<std::string_view> value = patterns.Find(pattern, item.element);
      if (stored) {
        stored->tree().Insert(stored->size(), value.value_or(""));
      } else {
        value ? call.out.Bulk(*value) : call.out.Null();
      }
    }
  }
  if (stored) stored->Save();
}

}  // namespace thermos::redis

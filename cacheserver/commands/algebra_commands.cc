// Unions, intersections and differences of sets and of sorted sets.
#include <algorithm>
#include <cmath>
#include <memory>
#include <string>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "cacheserver/commands/handlers.h"
#include "cacheserver/commands/members.h"
#include "cacheserver/commands/numbers.h"
#include "cacheserver/commands/scores.h"
#include "cacheserver/types/sorted_set.h"
#include "common/redis/syntax/arguments.h"

namespace thermos::redis {
namespace {

// A set or a sorted set. A set's members have the score 1.
class Operand {
 public:
  // An absent key is empty.
  Operand(Buffer& buffer, const std::optional<Object>& object) {
    if (object && object->type == ObjectType::kSet)
      set_ = std::make_unique<Collection>(buffer, *object);
    if (object && object->type == ObjectType::kSortedSet)
      sorted_ = std::make_unique<SortedSet>(buffer, *object);
  }

  size_t size() const { return set_ ? set_->size() : sorted_ ? sorted_->size() : 0; }

  std::optional<double> ScoreOf(std::string_view member) const {
    if (sorted_) return sorted_->ScoreOf(member);
    return set_ && set_->tree().Find(member) ? std::optional(1.0) : std::nullopt;
  }

  void Visit(SortedSet::Visitor visit) const {
    if (sorted_) sorted_->Visit(0, SIZE_MAX, visit);
    if (set_)
      set_->tree().VisitAll([visit](const Element& element) { return visit(element.key(), 1); });
  }

  double weight = 1;

 private:
  std::unique_ptr<Collection> set_;
  std::unique_ptr<SortedSet> sorted_;
};

double ZeroIfNan(double number) { return std::isnan(number) ? 0 : number; }

struct Combination {
  enum class Aggregate { kSum, kMin, kMax };
  // Returns whether to go on.
  using Emit = absl::FunctionRef<bool(ScoredMember)>;

  // False after an error.
  bool Open(Args names, bool takes_sorted_sets) {
    if (!call.buffer().MayHold(names.size() * (sizeof(Operand) + sizeof(SortedSet)))) return false;
    for (const std::string_view name : names) {
      const std::optional<Object> object = call.keyspace.Find({name, call.invocation.database});
      const ObjectType type = object ? object->type : ObjectType::kSet;
      if (type != ObjectType::kSet && !(takes_sorted_sets && type == ObjectType::kSortedSet))
        return call.Fail(kWrongType);
      operands.emplace_back(call.buffer(), object);
    }
    return true;
  }

  bool is_difference() const { return call.name.substr(1).starts_with("diff"); }

  // The smallest go first. That also fixes how sums are rounded.
  void Run(Emit emit) {
    if (is_difference()) return Subtract(emit);
    std::ranges::stable_sort(operands, {}, &Operand::size);
    call.name.substr(1).starts_with("inter") ? Intersect(emit) : Unite(emit);
  }

  std::vector<ScoredMember> Members() {
    std::vector<ScoredMember> members;
    Run([&](ScoredMember member) { return Collect(call, members, member); });
    return members;
  }

  size_t Count(size_t limit) {
    size_t count = 0;
    Run([&](ScoredMember /*member*/) { return ++count != limit; });
    return count;
  }

  double Aggregated(double so_far, double score) const {
    if (aggregate == Aggregate::kSum) return ZeroIfNan(so_far + score);
    return (aggregate == Aggregate::kMin ? score < so_far : score > so_far) ? score : so_far;
  }

  bool MayLookUp() const { return call.buffer().Spend(Buffer::kWorkPerKey); }

  void Intersect(Emit emit) const {
    operands.front().Visit([&](std::string_view member, double first_score) {
      double score = ZeroIfNan(first_score * operands.front().weight);
      for (const Operand& other : std::span(operands).subspan(1)) {
        if (!MayLookUp()) return false;
        const std::optional<double> found = other.ScoreOf(member);
        if (!found) return true;
        score = Aggregated(score, *found * other.weight);
      }
      return emit({score, member});
    });
  }

  void Subtract(Emit emit) const {
    operands.front().Visit([&](std::string_view member, double score) {
      for (const Operand& other : std::span(operands).subspan(1)) {
        if (!MayLookUp()) return false;
        if (other.ScoreOf(member)) return true;
      }
      return emit({score, member});
    });
  }

  void Unite(Emit emit) const {
    std::vector<ScoredMember> members;
    absl::flat_hash_map<std::string_view, uint32_t> places;
    for (const Operand& operand : operands) {
      operand.Visit([&](std::string_view member, double unweighted) {
        const double score = ZeroIfNan(unweighted * operand.weight);
        const auto [place, is_new] = places.try_emplace(member, members.size());
        if (!is_new) members[place->second].score = Aggregated(members[place->second].score, score);
        return MayLookUp() && (!is_new || Collect(call, members, {score, member}));
      });
    }
    places = {};
    std::ignore = std::ranges::all_of(members, emit);
  }

  const KeyCall& call;
  std::vector<Operand> operands;
  Aggregate aggregate = Aggregate::kSum;
};

constexpr std::string_view kNegativeLimit = "ERR LIMIT can't be negative";

struct CombineOptions {
  bool with_scores = false;
  int64_t limit = 0;
};

bool ReadWeights(Args words, Combination& combination) {
  for (size_t i = 0; i < combination.operands.size(); ++i) {
    const std::optional<double> weight =
        ReadDouble(words[i], combination.call.out, "ERR weight value is not a float");
    if (!weight) return false;
    combination.operands[i].weight = *weight;
  }
  return true;
}

bool ReadAggregate(std::string_view word, Combination& combination) {
  using enum Combination::Aggregate;
  combination.aggregate = IsWord(word, "min") ? kMin : IsWord(word, "max") ? kMax : kSum;
  return combination.aggregate != kSum || IsWord(word, "sum") ||
         combination.call.Fail(kSyntaxError);
}

// False after an error.
bool ReadCombineOptions(Args words, Combination& combination, CombineOptions& options) {
  const KeyCall& call = combination.call;
  const bool counts = call.name.ends_with("card");
  const bool has_scores = !counts && !combination.is_difference();
  for (size_t taken = 0; !words.empty(); words = words.subspan(taken)) {
    const auto is = [&](std::string_view option, size_t length) {
      return (taken = length) <= words.size() && IsWord(words[0], option);
    };
    if (has_scores && is("weights", 1 + combination.operands.size())) {
      if (!ReadWeights(words.subspan(1), combination)) return false;
    } else if (has_scores && is("aggregate", 2)) {
      if (!ReadAggregate(words[1], combination)) return false;
    } else if (!counts && !call.name.ends_with("store") && is("withscores", 1)) {
      options.with_scores = true;
    } else if (counts && is("limit", 2)) {
      options.limit = ReadAtLeast(0, words[1], kNegativeLimit, call.out).value_or(-1);
      if (options.limit < 0) return false;
    } else {
      return call.Fail(kSyntaxError);
    }
  }
  return true;
}

}  // namespace

void CombineSets(const KeyCall& call) {
  const bool stores = call.name.ends_with("store");
  Combination combination{call};
  if (!combination.Open(call.args.subspan(stores ? 2 : 1), /*takes_sorted_sets=*/false)) return;
  std::vector<std::string_view> members;
  combination.Run([&](ScoredMember found) {
    members.push_back(found.member);
    return call.buffer().MayHold(members.size() * sizeof found);
  });
  if (call.buffer().must_be_discarded()) return;
  if (!stores) {
    OrderIfIntegers(members);
    call.out.Set(members.size());
    for (const std::string_view member : members) call.out.Bulk(member);
    return;
  }
  Collection set(call.buffer(), call.key(), ObjectType::kSet, Collection::Mode::kReplace);
  for (const std::string_view member : members) set.tree().Add(member, {});
  set.Save();
  call.out.Integer(members.size());
}

void SInterCard(const KeyCall& call) {
  const std::optional<int64_t> keys =
      ReadAtLeast(1, call.args[1], "ERR numkeys should be greater than 0", call.out);
  if (!keys) return;
  if (static_cast<size_t>(*keys) > call.args.size() - 2) {
    return call.out.Error("ERR Number of keys can't be greater than number of args");
  }
  Combination combination{call};
  CombineOptions options;
  if (ReadCombineOptions(call.args.subspan(2 + *keys), combination, options) &&
      combination.Open(call.args.subspan(2, *keys), /*takes_sorted_sets=*/false)) {
    call.out.Integer(combination.Count(options.limit));
  }
}

void CombineSortedSets(const KeyCall& call) {
  const bool stores = call.name.ends_with("store");
  const Args counted = call.args.subspan(stores ? 2 : 1);
  const std::optional<int64_t> keys = ReadInteger(counted[0], call.out);
  if (!keys) return;
  if (*keys < 1)
    return call.out.Error("ERR at least 1 input key is needed for '" + std::string(call.name) +
                          "' command");
  if (static_cast<size_t>(*keys) >= counted.size()) return call.out.Error(kSyntaxError);
  Combination combination{call};
  CombineOptions options;
  if (!combination.Open(counted.subspan(1, *keys), /*takes_sorted_sets=*/true) ||
      !ReadCombineOptions(counted.subspan(1 + *keys), combination, options)) {
    return;
  }
  if (call.name.ends_with("card")) return call.out.Integer(combination.Count(options.limit));
  std::vector<ScoredMember> members = combination.Members();
  if (stores) return StoreMembers(call, call.key(), std::move(members));
  std::ranges::sort(members);
  BeginMembers(call, members.size(), options.with_scores);
  for (const ScoredMember& member : members) WriteMember(call, member, options.with_scores);
}

}  // namespace thermos::redis

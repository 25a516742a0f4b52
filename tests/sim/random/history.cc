// Walks through the calls and returns in time order, and keeps every state that the key could be
// in. An operation takes effect as late as it can: when it, or one that must follow it, returns.
#include "tests/sim/random/history.h"

#include <glog/logging.h>

#include <algorithm>
#include <array>
#include <bit>
#include <tuple>
#include <utility>
#include <vector>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"

namespace thermos {
namespace {

using Kind = Observation::Kind;
using Reply = Observation::Reply;

constexpr Duration kNever = Duration::max();
constexpr size_t kMaxDescribedBytes = 12;

struct KeyState {
  std::optional<std::string> value;
  Duration may_expire_at = kNever;
  Duration must_expire_at = kNever;

  bool operator==(const KeyState&) const = default;
};

struct Possibility {
  KeyState key;
  uint64_t taken = 0;  // Which of the operations under way have taken effect.
};

bool Holds(const Observation& put, const KeyState& key) {
  return put.kind == Kind::kPut || (put.kind == Kind::kPutIfAbsent && !key.value) ||
         (put.kind == Kind::kPutIfPresent && key.value) ||
         (put.kind == Kind::kPutIfEqual && key.value == put.expected);
}

class Checker {
 public:
  Checker(Duration clock_error, bool evicts) : clock_error_(clock_error), evicts_(evicts) {}

  void Call(const Observation& operation) {
    const int slot = std::countr_one(open_);
    CHECK_LT(slot, std::ssize(slots_)) << "too many operations are under way";
    slots_[slot] = &operation;
    open_ |= uint64_t{1} << slot;
    if (!operation.reply) unanswered_ |= uint64_t{1} << slot;
  }

  bool Return(const Observation& operation) {
    const auto slot = std::ranges::find(slots_, &operation) - slots_.begin();
    const uint64_t bit = uint64_t{1} << slot;
    std::vector<Possibility> reached = std::exchange(possible_, {});
    for (size_t i = 0; i < reached.size(); ++i) {
      Possibility from = reached[i];
      if ((from.taken & bit) == 0) {
        Explore(from, operation.returned, reached);
      } else {
        from.taken &= ~bit;
        Add(std::move(from), possible_);
      }
    }
    open_ &= ~bit;
    return !possible_.empty();
  }

 private:
  // Adds all that is one step from `from`.
  void Explore(const Possibility& from, Duration now, std::vector<Possibility>& reached) const {
    if (evicts_ || from.key.may_expire_at <= now) Add({{}, from.taken}, reached);
    for (uint64_t left = open_ & ~from.taken; left != 0; left &= left - 1) {
      const int slot = std::countr_zero(left);
      const Observation& operation = *slots_[slot];
      if (operation.called > from.key.must_expire_at) continue;
      Possibility next{from.key, from.taken | uint64_t{1} << slot};
      const Reply reply = Apply(operation, next.key);
      if (!operation.reply || *operation.reply == reply) Add(std::move(next), reached);
    }
  }

  // One that has used fewer of the unanswered operations can do all that `next` can.
  void Add(Possibility next, std::vector<Possibility>& to) const {
    const auto covers = [&](const Possibility& other) {
      return (other.taken & ~next.taken) == 0 && (next.taken & ~other.taken & ~unanswered_) == 0 &&
             other.key == next.key;
    };
    if (std::ranges::none_of(to, covers)) to.push_back(std::move(next));
  }

  Reply Apply(const Observation& operation, KeyState& key) const {
    switch (operation.kind) {
      case Kind::kGet:
        return {key.value.has_value(), key.value.value_or("")};
      case Kind::kDelete:
        return {std::exchange(key, {}).value.has_value()};
      case Kind::kIncrement: {
        int64_t count = 0;
        if (key.value && !absl::SimpleAtoi(*key.value, &count)) return {};
        key.value = absl::StrCat(count + 1);
        return {true, *key.value};
      }
      case Kind::kExpire:
        if (key.value) SetExpiry(operation, key);
        return {key.value.has_value()};
      default:
        if (!Holds(operation, key)) return {};
        key.value = operation.value;
        SetExpiry(operation, key);
        return {true};
    }
  }

  void SetExpiry(const Observation& operation, KeyState& key) const {
    key.may_expire_at = key.must_expire_at = kNever;
    if (operation.ttl == Duration::zero()) return;
    key.may_expire_at = operation.called + operation.ttl - clock_error_;
    if (operation.reply) key.must_expire_at = operation.returned + operation.ttl + clock_error_;
  }

  const Duration clock_error_;
  const bool evicts_;
  std::array<const Observation*, 64> slots_{};
  uint64_t open_ = 0;
  uint64_t unanswered_ = 0;
  std::vector<Possibility> possible_{1};
};

}  // namespace

std::string Describe(const Observation& observation) {
  constexpr std::array kNames = {"get",          "put",    "put-if-absent", "put-if-present",
                                 "put-if-equal", "delete", "increment",     "expire"};
  const auto brief = [](const char* label, const std::string& value) {
    return value.empty() ? "" : label + value.substr(0, kMaxDescribedBytes);
  };
  std::string text =
      absl::StrCat(observation.called.count(), "..", observation.returned.count(), " us ",
                   kNames[static_cast<size_t>(observation.kind)], brief(" ", observation.value),
                   brief(" expecting ", observation.expected));
  if (observation.ttl > Duration::zero())
    absl::StrAppend(&text, " for ", observation.ttl.count(), " us");
  if (!observation.reply) return text + ": unknown";
  return absl::StrCat(text, observation.reply->hit ? ": yes" : ": no",
                      brief(" ", observation.reply->value));
}

const Observation* FindViolation(std::span<const Observation> history, Duration clock_error,
                                 bool evicts) {
  // At equal times calls come first, so that such operations count as concurrent.
  std::vector<std::tuple<Duration, bool, size_t>> events;
  for (size_t i = 0; i < history.size(); ++i) {
    events.emplace_back(history[i].called, false, i);
    if (history[i].reply) events.emplace_back(history[i].returned, true, i);
  }
  std::ranges::sort(events);
  Checker checker(clock_error, evicts);
  for (const auto& [at, returns, index] : events) {
    if (!returns) {
      checker.Call(history[index]);
    } else if (!checker.Return(history[index])) {
      return &history[index];
    }
  }
  return nullptr;
}

}  // namespace thermos

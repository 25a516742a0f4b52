#include "client/kvctl/transfer/follow/rewrite.h"

#include <algorithm>
#include <optional>
#include <string>

#include "absl/strings/ascii.h"
#include "client/kvctl/transfer/follow/delayed_expiry.h"
#include "common/base/decimal.h"
#include "common/redis/syntax/arguments.h"

namespace thermos::kvctl {
namespace {

using redis::IsWord;
using resp::Args;
using Commands = std::vector<RedisCommand>;

// PFCOUNT is propagated for the count that Redis caches in the value.
constexpr std::string_view kWithoutEffect[] = {"ping",     "replconf", "publish",
                                               "spublish", "script",   "pfcount"};

// SET's options, and the commands that mean the same.
struct TimeUnit {
  std::string_view option;
  std::string_view command;
  int64_t millis = 1;
  bool from_now = false;
};
constexpr TimeUnit kTimeUnits[] = {{"ex", "expire", 1000, true},
                                   {"px", "pexpire", 1, true},
                                   {"exat", "expireat", 1000, false},
                                   {"pxat", "pexpireat", 1, false}};

const TimeUnit* FindUnit(std::string_view word) {
  const auto* const found = std::ranges::find_if(kTimeUnits, [word](const TimeUnit& unit) {
    return IsWord(word, unit.option) || word == unit.command;
  });
  return found == std::end(kTimeUnits) ? nullptr : found;
}

// A word that is no time stays as it is, for Thermos to refuse.
std::string DelayedTime(std::string_view word, std::string_view unit_name, UnixMillis now) {
  const TimeUnit& unit = *FindUnit(unit_name);
  int64_t time = 0;
  const std::optional<int64_t> number = ParseDecimal(word);
  if (!number || __builtin_mul_overflow(*number, unit.millis, &time) ||
      __builtin_add_overflow(time, unit.from_now ? now : 0, &time)) {
    return std::string(word);
  }
  return std::to_string(Delayed(time));
}

RedisCommand CommandOf(std::string_view name, Args arguments, Args more = {}) {
  RedisCommand command = {std::string(name)};
  command.insert(command.end(), arguments.begin(), arguments.end());
  command.insert(command.end(), more.begin(), more.end());
  return command;
}

RedisCommand RewriteSet(std::string_view key, std::string_view value, Args options,
                        UnixMillis now) {
  RedisCommand set = CommandOf("set", {{key, value}});
  for (size_t i = 0; i < options.size(); ++i) {
    const std::string option = absl::AsciiStrToLower(std::string(options[i]));
    if (FindUnit(option) != nullptr && i + 1 < options.size()) {
      set.insert(set.end(), {"pxat", DelayedTime(options[++i], option, now)});
    } else if (option == "ifeq" || option == "ifne" || option == "ifdeq" || option == "ifdne") {
      ++i;
    } else if (option != "nx" && option != "xx" && option != "get") {
      set.push_back(option);
    }
  }
  return set;
}

// With a SET for each key, one that is skipped does not take the others along.
Commands RewritePairs(Args pairs, Args options, UnixMillis now) {
  Commands sets;
  for (; pairs.size() >= 2; pairs = pairs.subspan(2)) {
    sets.push_back(RewriteSet(pairs[0], pairs[1], options, now));
  }
  return sets;
}

RedisCommand RewriteRestore(Args words, UnixMillis now) {
  const bool is_absolute =
      std::ranges::any_of(words.subspan(4), [](auto word) { return IsWord(word, "absttl"); });
  const std::string expiry =
      words[2] == "0" ? "0" : DelayedTime(words[2], is_absolute ? "pxat" : "px", now);
  return CommandOf("restore", {{words[1], expiry, words[3], "replace", "absttl"}});
}

// The source makes a trim exact, and leaves a LIMIT that its replicas ignore. KEEPREF is what
// Thermos always does.
RedisCommand RewriteTrim(std::string_view name, Args words) {
  RedisCommand command = CommandOf(name, words.subspan(1, 1));
  Args rest = words.subspan(2);
  while (!rest.empty()) {
    const bool is_threshold = IsWord(rest[0], "maxlen") || IsWord(rest[0], "minid");
    const bool is_kept = is_threshold || IsWord(rest[0], "nomkstream");
    const size_t count = is_threshold               ? (rest.size() > 1 && rest[1] == "=" ? 3 : 2)
                         : IsWord(rest[0], "limit") ? 2
                         : is_kept || IsWord(rest[0], "keepref") ? 1
                                                                 : 0;
    if (count == 0 || count > rest.size()) break;
    if (is_kept) command.insert(command.end(), rest.begin(), rest.subspan(count).begin());
    rest = rest.subspan(count);
  }
  command.insert(command.end(), rest.begin(), rest.end());
  return command;
}

// What follows FIELDS and its count, unless an option before that gives the fields an expiry. Redis
// 8 propagates HINCRBYFLOAT in this form.
std::optional<Args> FieldsWithoutExpiry(Args words) {
  for (size_t i = 2; i + 2 < words.size(); ++i) {
    if (IsWord(words[i], "fields")) return words.subspan(i + 2);
    if (FindUnit(words[i]) != nullptr) break;
  }
  return std::nullopt;
}

}  // namespace

std::vector<RedisCommand> Rewrite(Args words, UnixMillis now) {
  const std::string name = absl::AsciiStrToLower(std::string(words[0]));
  if (std::ranges::count(kWithoutEffect, name) > 0) return {};
  if (words.size() < 3) return {CommandOf(name, words.subspan(1))};
  const std::string_view key = words[1];
  if (name == "set" || name == "setnx") return {RewriteSet(key, words[2], words.subspan(3), now)};
  if ((name == "setex" || name == "psetex") && words.size() == 4) {
    return {RewriteSet(key, words[3], {{name == "setex" ? "ex" : "px", words[2]}}, now)};
  }
  if (name == "mset" || name == "msetnx") return RewritePairs(words.subspan(1), {}, now);
  if (const uint64_t pairs = name == "msetex" ? ParseDecimal(words[1]).value_or(0) : 0;
      pairs > 0 && pairs <= (words.size() - 2) / 2) {
    return RewritePairs(words.subspan(2, 2 * pairs), words.subspan(2 + 2 * pairs), now);
  }
  if (FindUnit(name) != nullptr)
    return {CommandOf("pexpireat", {{key, DelayedTime(words[2], name, now)}})};
  if (name.starts_with("restore") && words.size() > 3) return {RewriteRestore(words, now)};
  if (name == "xadd" || name == "xtrim") return {RewriteTrim(name, words)};
  if (name == "hsetex" || name == "hgetdel") {
    if (const std::optional<Args> fields = FieldsWithoutExpiry(words)) {
      return {CommandOf(name == "hsetex" ? "hset" : "hdel", {{key}}, *fields)};
    }
  }
  return {CommandOf(name, words.subspan(1))};
}

}  // namespace thermos::kvctl

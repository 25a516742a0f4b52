// Which keyspace events a command gives, going by the keys that it has stored and erased.
#include <algorithm>
#include <array>
#include <string>
#include <utility>
#include <vector>

#include "cacheserver/commands/handlers.h"
#include "common/base/decimal.h"
#include "common/redis/syntax/arguments.h"

namespace thermos::redis {
namespace {

using Touch = Keyspace::Touch;
using namespace std::string_view_literals;

// The commands whose event does not have their name. An empty name stands for no event.
constexpr std::pair<std::string_view, std::string_view> kEventNames[] = {
    {"setnx", "set"},
    {"setex", "set"},
    {"psetex", "set"},
    {"getset", "set"},
    {"mset", "set"},
    {"msetnx", "set"},
    {"bitop", "set"},
    {"incr", "incrby"},
    {"decr", "incrby"},
    {"decrby", "incrby"},
    {"bitfield", "setbit"},
    {"pfmerge", "pfadd"},
    {"hmset", "hset"},
    {"hsetnx", "hset"},
    {"lpushx", "lpush"},
    {"rpushx", "rpush"},
    {"blpop", "lpop"},
    {"brpop", "rpop"},
    {"zincrby", "zincr"},
    {"bzpopmin", "zpopmin"},
    {"bzpopmax", "zpopmax"},
    {"geoadd", "zadd"},
    {"georadius", "georadiusstore"},
    {"georadiusbymember", "georadiusstore"},
    {"sort", "sortstore"},
    {"pexpire", "expire"},
    {"expireat", "expire"},
    {"pexpireat", "expire"},
    {"getex", "expire"},
    {"copy", "copy_to"},
    {"restore-asking", "restore"},
    {"del", ""},
    {"unlink", ""},
    {"getdel", ""},
    {"xadd", ""},
    {"xreadgroup", ""},
    {"xgroup|createconsumer", ""},
    {"xack", ""},
    {"xclaim", ""},
    {"xautoclaim", ""}};

bool HasWord(Args words, std::string_view lower_case) {
  return std::ranges::any_of(words, [lower_case](auto word) { return IsWord(word, lower_case); });
}

std::string EventOf(const KeyCall& call) {
  const std::string_view name = call.name;
  if (name == "zadd" && call.invocation.accumulates()) return "zincr";
  if (name == "getex" && HasWord(call.args.subspan(2), "persist")) return "persist";
  if (name.ends_with("mpop")) {
    const std::string_view end = call.args[call.invocation.first_key + call.invocation.keys_in_run];
    if (name.ends_with("lmpop")) return IsWord(end, "left") ? "lpop" : "rpop";
    return IsWord(end, "min") ? "zpopmin" : "zpopmax";
  }
  const auto* const renamed =
      std::ranges::find(kEventNames, name, [](auto& each) { return each.first; });
  std::string event(renamed == std::end(kEventNames) ? name : renamed->second);
  std::ranges::replace(event, '|', '-');
  return event;
}

char ClassOf(const KeyCall& call) {
  constexpr std::pair<std::string_view, char> kClasses[] = {
      {"string", '$'}, {"bitmap", '$'},     {"hyperloglog", '$'}, {"hash", 'h'},  {"list", 'l'},
      {"set", 's'},    {"sorted-set", 'z'}, {"geo", 'z'},         {"stream", 't'}};
  if (call.name == "getex") return 'g';
  if (call.name == "sort") return 'l';
  for (const auto& [group, event_class] : kClasses) {
    if (group == call.invocation.command->group) return event_class;
  }
  return 'g';
}

// Such a command erases a key only by taking its last elements, which is an event of its own.
bool ErasesByTaking(const KeyCall& call, std::string_view event) {
  return "hlsz"sv.find(ClassOf(call)) != std::string_view::npos && !event.ends_with("store");
}

bool SetsExpiry(const KeyCall& call) {
  if (call.name != "set") return call.name.ends_with("setex");
  return std::ranges::any_of(std::array{"ex", "px", "exat", "pxat"},
                             [&](auto option) { return HasWord(call.args.subspan(3), option); });
}

// Redis has the event of an LTRIM even if that removes nothing.
bool IsValidTrim(const KeyCall& call) {
  if (call.name != "ltrim" || !ParseDecimal(call.args[2]) || !ParseDecimal(call.args[3]))
    return false;
  const std::optional<KeyInfo> list = call.keyspace.Peek(call.key());
  return list && list->type == ObjectType::kList;
}

// For Redis, a key that RENAME, COPY or RESTORE replaces is a new one.
std::optional<Key> TargetToRenew(const KeyCall& call) {
  if (!call.keyspace.events().Includes('n')) return std::nullopt;
  const size_t keys = call.invocation.key_count();
  const bool replaces = call.name.starts_with("restore") ||
                        ((call.name == "rename" || call.name == "copy") && keys == 2);
  if (!replaces || !call.keyspace.Peek(call.invocation.key(keys - 1))) return std::nullopt;
  return call.invocation.key(keys - 1);
}

// False unless the command takes from its first key for its second.
bool NotifyOfTransfer(const KeyCall& call, const std::vector<Touch>& touches) {
  Keyspace& keyspace = call.keyspace;
  const std::string_view name = call.name;
  const bool is_of_lists = name.ends_with("lmove") || name.ends_with("rpoplpush");
  if (!is_of_lists && name != "smove" && name != "move" && !name.starts_with("rename"))
    return false;
  const Key source = call.key(1);
  const Key target = name == "move" ? Key(source.name, call.invocation.lone_database) : call.key(2);
  const auto last_touch_of = [&touches](Key key) {
    return std::ranges::find(touches.rbegin(), touches.rend(), key,
                             [](auto& it) { return Key(it.key); });
  };
  if (!is_of_lists && name != "smove") {
    keyspace.Notify(source, 'g', name == "move" ? "move_from" : "rename_from");
    keyspace.Notify(target, 'g', name == "move" ? "move_to" : "rename_to");
    return true;
  }
  if (is_of_lists) {
    const bool names_ends = name.ends_with("lmove");
    keyspace.Notify(target, 'l', !names_ends || IsWord(call.args[4], "left") ? "lpush" : "rpush");
    keyspace.Notify(source, 'l', names_ends && IsWord(call.args[3], "left") ? "lpop" : "rpop");
  } else {
    keyspace.Notify(source, 's', "srem");
  }
  if (const auto last = last_touch_of(source); last != touches.rend() && last->erases) {
    keyspace.Notify(source, 'g', "del");
  }
  if (!is_of_lists && last_touch_of(target) != touches.rend()) keyspace.Notify(target, 's', "sadd");
  return true;
}

}  // namespace

void RunAndNotify(const KeyCall& call) {
  Keyspace& keyspace = call.keyspace;
  std::vector<Touch> touches;
  const std::optional<Key> renewed = TargetToRenew(call);
  keyspace.touches = &touches;
  HandlerOf(*call.invocation.command).run(call);
  keyspace.touches = nullptr;
  if (touches.empty()) {
    if (!IsValidTrim(call)) return;
    // Only a write locks the key in an intent, which keeps its events in order.
    if (const std::optional<Object> list = keyspace.Find(call.key())) keyspace.Put(*list);
    return keyspace.Notify(call.key(), 'l', "ltrim");
  }
  if (renewed && call.keyspace.Peek(*renewed)) keyspace.Notify(*renewed, 'n', "new");
  if (NotifyOfTransfer(call, touches)) return;
  const std::string event = EventOf(call);
  const bool is_of_one_key =
      !call.name.starts_with("mset") && call.name != "del" && call.name != "unlink";
  // The last change to a key says what has become of it.
  for (const auto& [key, erases] : std::span(touches).last(is_of_one_key ? 1 : touches.size())) {
    if (!event.empty() && (!erases || ErasesByTaking(call, event)))
      keyspace.Notify(key, ClassOf(call), event);
    if (erases) keyspace.Notify(key, 'g', "del");
    if (!erases && SetsExpiry(call)) keyspace.Notify(key, 'g', "expire");
  }
}

}  // namespace thermos::redis

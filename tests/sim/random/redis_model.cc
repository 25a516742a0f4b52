#include "tests/sim/random/redis_model.h"

#include <glog/logging.h>

#include <algorithm>
#include <optional>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"

namespace thermos {
namespace {

using Arguments = std::span<const std::string>;

constexpr char kNullText[] = " ";
constexpr char kWrongTypeText[] = "WRONGTYPE ";

std::string Text(const auto& word) { return absl::StrCat(word, " "); }

std::string TextOfAll(const auto& words) {
  std::string text;
  for (const std::string& word : words) text += Text(word);
  return text;
}

// Null if the key holds another type. One that is absent is made, and goes again if it stays empty.
ModelValue* Open(ModelKeys& keys, const std::string& key, ModelType type) {
  ModelValue& value = keys.try_emplace(key, ModelValue{type}).first->second;
  return value.type == type ? &value : nullptr;
}

bool IsEmpty(const ModelValue& value) {
  return value.text.empty() && value.list.empty() && value.members.empty() && value.next_id == 0 &&
         !value.has_group;
}

std::optional<std::string> RunOnAnyKeys(const std::string& name, Arguments args, ModelKeys& keys) {
  std::string reply;
  if (name == "MGET") {
    for (const std::string& key : args) reply += Text(keys.contains(key) ? keys.at(key).text : "");
  } else if (name == "KEYS") {
    for (const auto& [key, value] : keys) reply += Text(key);
  } else if (name == "EXISTS") {
    reply = Text(std::ranges::count_if(args, [&](const auto& key) { return keys.contains(key); }));
  } else if (name == "DEL") {
    reply = Text(std::ranges::count_if(args, [&](const auto& key) { return keys.erase(key) > 0; }));
  } else if (name == "RENAME" || name == "COPY") {
    const bool renames = name == "RENAME";
    if (!keys.contains(args[0])) return renames ? "ERR " : "0 ";
    keys[args[1]] = keys.at(args[0]);
    if (renames) keys.erase(args[0]);
    reply = renames ? "OK " : "1 ";
  } else if (name == "FLUSHALL") {
    keys.clear();
    reply = "OK ";
  } else if (name == "SET" || name.starts_with("MSET")) {
    for (size_t i = 0; name == "MSETNX" && i < args.size(); i += 2) {
      if (keys.contains(args[i])) return "0 ";
    }
    for (size_t i = 0; i < args.size(); i += 2) keys[args[i]] = {.text = args[i + 1]};
    reply = name == "MSETNX" ? "1 " : "OK ";
  } else {
    return std::nullopt;
  }
  return reply;
}

std::string RunOnString(const std::string& name, Arguments args, ModelKeys& keys) {
  ModelValue* const string = Open(keys, args[0], ModelType::kString);
  if (string == nullptr) return kWrongTypeText;
  if (name == "APPEND") string->text += args[1];
  return name == "GET" ? Text(string->text) : Text(string->text.size());
}

std::string EraseMembers(Arguments members, ModelValue& value) {
  return Text(std::ranges::count_if(
      members, [&value](const std::string& member) { return value.members.erase(member) > 0; }));
}

std::string RunOnHash(const std::string& name, Arguments args, ModelKeys& keys) {
  ModelValue* const hash = Open(keys, args[0], ModelType::kHash);
  if (hash == nullptr) return kWrongTypeText;
  auto& fields = hash->members;
  if (name == "HDEL") return EraseMembers(args.subspan(1), *hash);
  if (name == "HGET") return fields.contains(args[1]) ? Text(fields.at(args[1])) : kNullText;
  if (name == "HGETALL") {
    std::multiset<std::string> words;
    for (const auto& [field, value] : fields) words.insert({Text(field), Text(value)});
    return absl::StrJoin(words, "");
  }
  CHECK_EQ(name, "HSET");
  const size_t before = fields.size();
  for (size_t i = 1; i < args.size(); i += 2) fields[args[i]] = args[i + 1];
  return Text(fields.size() - before);
}

std::string PopFirst(ModelValue& list) {
  std::string first = std::move(list.list.front());
  list.list.erase(list.list.begin());
  return first;
}

std::string RunOnList(const std::string& name, Arguments args, ModelKeys& keys) {
  ModelValue* const value = Open(keys, args[0], ModelType::kList);
  if (value == nullptr) return kWrongTypeText;
  std::vector<std::string>& list = value->list;
  if (name == "LRANGE") return TextOfAll(list);
  if (name == "LPUSH" || name == "RPUSH") {
    for (const std::string& element : args.subspan(1)) {
      list.insert(name == "LPUSH" ? list.begin() : list.end(), element);
    }
    return Text(list.size());
  }
  if (name == "LTRIM") {
    list.resize(std::min<size_t>(list.size(), std::stoi(args[2]) + 1));
    for (int i = std::stoi(args[1]); i > 0 && !list.empty(); --i) PopFirst(*value);
    return "OK ";
  }
  if (name == "BLPOP") {
    if (!list.empty()) return Text(args[0]) + Text(PopFirst(*value));
    return args.size() > 2 ? RunOnList(name, args.subspan(1), keys) : kNullText;
  }
  if (list.empty()) return kNullText;
  if (name == "LPOP") return Text(PopFirst(*value));
  CHECK_EQ(name, "BLMOVE");
  ModelValue* const target = Open(keys, args[1], ModelType::kList);
  return target == nullptr ? kWrongTypeText : Text(target->list.emplace_back(PopFirst(*value)));
}

std::string RunOnSet(const std::string& name, Arguments args, ModelKeys& keys) {
  if (name == "SUNIONSTORE") {
    ModelValue all{ModelType::kSet};
    for (const std::string& key : args.subspan(1)) {
      const ModelValue* const source = Open(keys, key, ModelType::kSet);
      if (source == nullptr) return kWrongTypeText;
      all.members.insert(source->members.begin(), source->members.end());
    }
    return Text((keys[args[0]] = all).members.size());
  }
  ModelValue* const set = Open(keys, args[0], ModelType::kSet);
  if (set == nullptr) return kWrongTypeText;
  if (name == "SREM") return EraseMembers(args.subspan(1), *set);
  if (name == "SMEMBERS") {
    std::string text;
    for (const auto& [member, unused] : set->members) text += Text(member);
    return text;
  }
  CHECK_EQ(name, "SADD");
  const size_t before = set->members.size();
  for (const std::string& member : args.subspan(1)) set->members[member];
  return Text(set->members.size() - before);
}

std::string RunOnSortedSet(const std::string& name, Arguments args, ModelKeys& keys) {
  ModelValue* const set = Open(keys, args[0], ModelType::kSortedSet);
  if (set == nullptr) return kWrongTypeText;
  if (name == "ZREM") return EraseMembers(args.subspan(1), *set);
  if (name == "ZADD") {
    const size_t before = set->members.size();
    for (size_t i = 1; i < args.size(); i += 2) set->members[args[i + 1]] = args[i];
    return Text(set->members.size() - before);
  }
  std::set<std::pair<int, std::string>> ranked;
  for (const auto& [member, score] : set->members) ranked.emplace(std::stoi(score), member);
  std::string text;
  for (int rank = 0; const auto& [score, member] : ranked) {
    if (name == "ZRANK" && member == args[1]) return Text(rank);
    if (name == "ZPOPMIN" && rank == std::stoi(args[1])) break;
    if (name == "ZPOPMIN") set->members.erase(member);
    text += Text(member) + Text(score);
    ++rank;
  }
  return name == "ZRANK" ? kNullText : text;
}

std::string TextOfEntry(int id, const std::string& value) {
  return absl::StrCat("1-", id, " f ", value, " ");
}

int NumberOfId(const std::string& id) { return std::stoi(id.substr(2)); }

std::string ReadAsGroup(ModelValue& stream, int count) {
  if (!stream.has_group) return "NOGROUP ";
  std::string text;
  for (auto next = stream.entries.lower_bound(stream.next_to_deliver);
       next != stream.entries.end() && count-- > 0; ++next) {
    text += TextOfEntry(next->first, next->second);
    stream.pending.insert(next->first);
    stream.next_to_deliver = next->first + 1;
  }
  return text;
}

std::string RunOnStream(const std::string& name, Arguments args, ModelKeys& keys) {
  const std::string& key = args[name == "XGROUP" ? 1 : name == "XREADGROUP" ? args.size() - 2 : 0];
  ModelValue* const stream = Open(keys, key, ModelType::kStream);
  if (stream == nullptr) return kWrongTypeText;
  const auto erase_ids = [](Arguments ids, auto& from) {
    return Text(std::ranges::count_if(ids, [&](auto& id) { return from.erase(NumberOfId(id)); }));
  };
  if (name == "XGROUP") return std::exchange(stream->has_group, true) ? "BUSYGROUP " : "OK ";
  if (name == "XDEL") return erase_ids(args.subspan(1), stream->entries);
  if (name == "XACK") return erase_ids(args.subspan(2), stream->pending);
  if (name == "XADD") {
    stream->entries[stream->next_id] = args.back();
    while (std::ssize(stream->entries) > std::stoi(args[2])) {
      stream->entries.erase(stream->entries.begin());
    }
    return absl::StrCat("1-", stream->next_id++, " ");
  }
  if (name == "XREADGROUP") {
    const std::string entries = ReadAsGroup(*stream, std::stoi(args[4]));
    return !stream->has_group ? entries : entries.empty() ? kNullText : Text(key) + entries;
  }
  CHECK_EQ(name, "XRANGE");
  std::string text;
  for (const auto& [id, value] : stream->entries) text += TextOfEntry(id, value);
  return text;
}

std::string RunOnTypedKeys(const std::string& name, Arguments args, ModelKeys& keys) {
  if (name == "GET" || name == "APPEND" || name == "STRLEN") return RunOnString(name, args, keys);
  if (name.starts_with('H')) return RunOnHash(name, args, keys);
  if (name.starts_with('S')) return RunOnSet(name, args, keys);
  if (name.starts_with('Z')) return RunOnSortedSet(name, args, keys);
  return name.starts_with('X') ? RunOnStream(name, args, keys) : RunOnList(name, args, keys);
}

}  // namespace

std::string RunOnModel(std::span<const std::string> words, ModelKeys& keys) {
  if (auto reply = RunOnAnyKeys(words[0], words.subspan(1), keys)) return *std::move(reply);
  std::string reply = RunOnTypedKeys(words[0], words.subspan(1), keys);
  std::erase_if(keys, [](const auto& each) { return IsEmpty(each.second); });
  return reply;
}

}  // namespace thermos

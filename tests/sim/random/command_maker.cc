#include "tests/sim/random/command_maker.h"

#include <algorithm>
#include <array>
#include <string_view>

#include "absl/strings/str_cat.h"

namespace thermos {
namespace {

// Shorter than any client's patience. In a transaction, no command waits.
constexpr char kBlockingSeconds[] = "0.1";
constexpr int kMembers = 60;

}  // namespace

Words CommandMaker::WholeRead(ModelType type, const std::string& key) {
  switch (type) {
    case ModelType::kString:
      return {"GET", key};
    case ModelType::kHash:
      return {"HGETALL", key};
    case ModelType::kList:
      return {"LRANGE", key, "0", "-1"};
    case ModelType::kSet:
      return {"SMEMBERS", key};
    case ModelType::kSortedSet:
      return {"ZRANGE", key, "0", "-1", "WITHSCORES"};
    case ModelType::kStream:
      break;
  }
  return {"XRANGE", key, "-", "+"};
}

bool CommandMaker::Writes(const Words& command) {
  constexpr auto kReads =
      std::to_array<std::string_view>({"GET", "MGET", "STRLEN", "EXISTS", "KEYS", "HGET", "HGETALL",
                                       "LRANGE", "SMEMBERS", "ZRANGE", "ZRANK", "XRANGE"});
  return std::ranges::count(kReads, command[0]) == 0;
}

bool CommandMaker::HasUnorderedReply(const Words& command) {
  return command[0] == "KEYS" || command[0] == "HGETALL" || command[0] == "SMEMBERS";
}

Words CommandMaker::Make(ModelType type, const std::vector<std::string>& keys) {
  const size_t index = random_.Between(0, keys.size() - 1);
  const std::string& key = keys[index];
  if (keys.size() > 1 && random_.OneIn(type == ModelType::kString ? 2 : 4)) {
    Words words =
        OnTwoKeys(type, key, keys[(index + random_.Between(1, keys.size() - 1)) % keys.size()]);
    if (words[0] == "MGET" && random_.OneIn(2)) words.insert(words.end(), keys.begin(), keys.end());
    return words;
  }
  if (type == ModelType::kString || random_.OneIn(30)) return OnString(key);
  if (random_.OneIn(5)) return WholeRead(type, key);
  return type == ModelType::kStream ? OnStream(key) : OnCollection(type, key);
}

Words CommandMaker::OnTwoKeys(ModelType type, const std::string& key, const std::string& other) {
  if (type == ModelType::kSet && random_.OneIn(2)) {
    return {"SUNIONSTORE", random_.Among({key, other}), key, other};
  }
  if (type == ModelType::kList && !random_.OneIn(3)) {
    if (random_.OneIn(2)) return {"BLPOP", key, other, kBlockingSeconds};
    return {"BLMOVE", key, other, "LEFT", "RIGHT", kBlockingSeconds};
  }
  const std::string name =
      type == ModelType::kString
          ? random_.Among({"MGET", "MGET", "MGET", "MSET", "MSET", "MSETNX", "RENAME", "COPY",
                           "DEL", "EXISTS"})
          : random_.Among({"RENAME", "RENAME", "COPY", "COPY", "COPY", "DEL", "EXISTS"});
  if (name.starts_with("MSET")) return {name, key, NewString(), other, NewString()};
  return name == "COPY" ? Words{name, key, other, "REPLACE"} : Words{name, key, other};
}

Words CommandMaker::OnString(const std::string& key) {
  const std::string name =
      random_.Among({"GET", "GET", "GET", "APPEND", "APPEND", "SET", "DEL", "STRLEN"});
  return name == "APPEND" || name == "SET" ? Words{name, key, NewString()} : Words{name, key};
}

Words CommandMaker::OnCollection(ModelType type, const std::string& key) {
  const auto member = [this] { return Words{AnyMember()}; };
  const auto number = [this](int most) { return absl::StrCat(random_.Between(0, most)); };
  const int64_t choice = random_.Between(0, 7);
  const bool adds = choice < 4;
  const bool erases = choice < 6;
  if (type == ModelType::kHash) {
    if (adds) return Repeat({"HSET", key}, [this] { return Words{AnyMember(), NewElement()}; });
    return erases ? Repeat({"HDEL", key}, member) : Words{"HGET", key, AnyMember()};
  }
  if (type == ModelType::kSet) return Repeat({adds ? "SADD" : "SREM", key}, member);
  if (type == ModelType::kSortedSet) {
    if (adds) return Repeat({"ZADD", key}, [&] { return Words{number(3), AnyMember()}; });
    if (erases) return Repeat({"ZREM", key}, member);
    return choice == 6 ? Words{"ZRANK", key, AnyMember()} : Words{"ZPOPMIN", key, number(20)};
  }
  if (choice < 3) {
    return Repeat({random_.Among({"LPUSH", "RPUSH"}), key}, [this] { return Words{NewElement()}; });
  }
  if (choice < 5) return {"LTRIM", key, number(10), number(30)};
  return choice == 5 ? Words{"LPOP", key} : Words{"BLPOP", key, kBlockingSeconds};
}

Words CommandMaker::OnStream(const std::string& key) {
  const auto id = [this] { return Words{absl::StrCat("1-", random_.Between(0, 12))}; };
  switch (random_.Between(0, 9)) {
    case 0:
      return {"XGROUP", "CREATE", key, "g", "0", "MKSTREAM"};
    case 1:
      return Repeat({"XDEL", key}, id);
    case 2:
      return Repeat({"XACK", key, "g"}, id);
    case 3:
    case 4:
      return {"XREADGROUP", "GROUP", "g",       AnyMember(), "COUNT", "3",
              "BLOCK",      "100",   "STREAMS", key,         ">"};
    default:
      return {"XADD", key, "MAXLEN", random_.Among({"2", "50", "50"}), "1-*", "f", NewElement()};
  }
}

Words CommandMaker::Repeat(Words words, const std::function<Words()>& make) {
  for (int left = random_.Among({1, 1, 3, 10, 40}); left > 0; --left) {
    std::ranges::move(make(), std::back_inserter(words));
  }
  return words;
}

// No two are alike.
std::string CommandMaker::NewValue(int padding) {
  ++values_made_;
  return absl::StrCat("v", values_made_, ".", std::string(padding, 'a' + values_made_ % 26));
}

// Some are long enough to be patched, and a few to need room for a reply.
std::string CommandMaker::NewString() {
  return NewValue(random_.OneIn(64) ? 5000 : random_.Among({0, 0, 10, 200}));
}

// A few get a page of their own.
std::string CommandMaker::NewElement() { return NewValue(random_.Among({0, 0, 0, 10, 10, 60})); }

// The long ones differ only beyond what a leaf or a separator holds of them.
std::string CommandMaker::AnyMember() {
  const int64_t number = random_.Between(0, kMembers - 1);
  return absl::StrCat(std::string(number % 8 == 0 ? 60 : 1, 'm'), number);
}

}  // namespace thermos

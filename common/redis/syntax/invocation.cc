// Finds the keys among a request's words.

#include <algorithm>

#include "common/base/decimal.h"
#include "common/map/slot.h"
#include "common/redis/syntax/arguments.h"
#include "common/redis/syntax/command.h"

namespace thermos::redis {
namespace {

using More = KeyPositions::More;

void FindCountedKeys(size_t from, Invocation& invocation) {
  const int64_t count = ParseDecimal(invocation.args[from]).value_or(0);
  if (count < 1 || std::cmp_greater_equal(count, invocation.args.size() - from)) return;
  invocation.lone_key = invocation.first_key;
  invocation.first_key = from + 1;
  invocation.keys_in_run = count;
}

void FindStreamKeys(size_t word, Invocation& invocation) {
  const Args args = invocation.args;
  while (word < args.size() && !IsWord(args[word], "streams")) {
    word += IsWord(args[word], "group") ? 3 : IsWord(args[word], "noack") ? 1 : 2;
  }
  if (word >= args.size() || (args.size() - word - 1) % 2 != 0) return;
  invocation.first_key = word + 1;
  invocation.keys_in_run = (args.size() - word - 1) / 2;
}

void FindStoreKey(size_t word, bool of_sort, Invocation& invocation) {
  for (const Args args = invocation.args; word + 1 < args.size(); ++word) {
    if (IsWord(args[word], "store") || IsWord(args[word], "storedist")) {
      if (invocation.command->writes()) invocation.lone_key = word + 1;
      ++word;
    } else if (of_sort && (IsWord(args[word], "by") || IsWord(args[word], "get"))) {
      invocation.uses_other_keys |= args[++word].find('*') != std::string_view::npos;
    }
  }
}

void FindMoreKeys(Invocation& invocation) {
  const Args args = invocation.args;
  const More more = invocation.command->keys.more;
  const size_t from = invocation.command->keys.from;
  invocation.lone_database = invocation.database;
  switch (more) {
    case More::kCounted:
      return FindCountedKeys(from, invocation);
    case More::kAfterStreams:
      return FindStreamKeys(from, invocation);
    case More::kAfterStore:
    case More::kOfSort:
      return FindStoreKey(from, more == More::kOfSort, invocation);
    case More::kInDatabase:
      invocation.lone_key = invocation.first_key;
      invocation.lone_database = ParseDatabase(args[from]).value_or(invocation.database);
      return;
    case More::kAfterDatabase:
      invocation.lone_key = from;
      for (size_t word = from + 1; word + 1 < args.size(); ++word) {
        if (!IsWord(args[word], "db")) continue;
        invocation.lone_database = ParseDatabase(args[++word]).value_or(invocation.database);
      }
      return;
    case More::kShardChannel:
    case More::kChannel:
      invocation.lone_key = from;
      invocation.lone_database = Space::kChannels;
      invocation.keys_in_run = 0;
      return;
    case More::kNone:
      return;
  }
}

}  // namespace

void Invocation::FindKeys() {
  const KeyPositions& keys = command->keys;
  first_key = keys.first;
  lone_key = 0;
  if (keys.last >= 0) {
    keys_in_run = keys.first == 0 ? 0 : keys.last - keys.first + 1;
  } else {
    // A key without its value is the command's to refuse. Only the first key counts then.
    const size_t words = args.size() + 1 + keys.last - keys.first;
    keys_in_run = words % keys.step == 0 ? words / keys.step : 1;
  }
  if (keys.more != More::kNone) FindMoreKeys(*this);
  spans_slots = uses_other_keys;
  const size_t count = key_count();
  if (count > 0) slot = SlotOf(key(0).name);
  for (size_t i = 1; i < count && !spans_slots; ++i) spans_slots = SlotOf(key(i).name) != slot;
}

bool Invocation::CheckKeys(std::string& error) const {
  for (size_t i = key_count(); i > 0; --i) {
    if (key(i - 1).name.size() <= kMaxKeyBytes) continue;
    error = std::string(command->publishes() ? "ERR a channel" : "ERR a key") +
            " is longer than the limit of " + std::to_string(kMaxKeyBytes) + " bytes";
    return false;
  }
  return true;
}

bool Invocation::accumulates() const {
  constexpr size_t kMostWordsOfIncrement = 8;
  if (command->name != "zadd") return command->accumulates();
  return args.size() <= kMostWordsOfIncrement &&
         std::ranges::any_of(args.subspan(2),
                             [](std::string_view word) { return IsWord(word, "incr"); });
}

}  // namespace thermos::redis

// What both servers know about each command. The table is in command_table.inc.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "common/base/ids.h"
#include "common/kv/access.h"
#include "common/redis/codec.h"
#include "common/security/role.h"

namespace thermos::redis {

// Who runs a command.
enum class Scope : uint8_t {
  kKeys,      // The primary of the keys that it names.
  kSweep,     // The primaries of many partitions, a page at a time.
  kLocal,     // The server that receives it, without any key.
  kControl,   // The same, and at once even after MULTI.
  kTopology,  // The cacheserver that receives it, from its map.
};

// How the replies make one when a cluster client splits a command by slot or by server, as COMMAND
// advises. With kWhole it must not split it.
enum class Merge : uint8_t { kWhole, kByKey, kAllOk, kSum, kMinimum, kConcatenate };

// Words `first`, `first + step` and so on are keys, up to `last`; -1 is the last word of all.
struct KeyPositions {
  int first = 0;
  int last = 0;
  int step = 0;
};

// As COMMAND reports it.
enum class Speed : uint8_t { kSlow, kFast };

struct Command {
  std::string_view name;  // In lower case. A subcommand is "client|id".
  int arity = 0;          // The number of words, or the least number negated.
  Scope scope{};
  KeyPositions keys;
  Access access{};        // The usual. A handler's plan may adjust it to the arguments.
  security::Role role{};  // The least that may run it, on a port with tokens or TLS.
  Speed speed{};
  Merge merge{};
  std::string_view group;
  std::string_view syntax;  // Of what follows the name.
  std::string_view summary;
  size_t row = 0;  // In the table.

  bool writes() const { return ChangesKeys(access); }
  bool accumulates() const { return HasAny(access, Access::kAccumulates); }
  // Whether it can also run on all keys of the cluster at once, and so in a transaction.
  bool covers_database() const { return HasAny(access, Access::kScan) && !is_subcommand(); }
  bool uses_data() const { return scope == Scope::kKeys || scope == Scope::kSweep; }
  bool is_subcommand() const { return name.find('|') != std::string_view::npos; }
  // For a subcommand, the two halves of its name. Otherwise both are the name.
  std::string_view first_word() const { return name.substr(0, name.find('|')); }
  std::string_view last_word() const { return name.substr(name.find('|') + 1); }

  bool Accepts(size_t words) const {
    return arity > 0 ? words == static_cast<size_t>(arity) : words >= static_cast<size_t>(-arity);
  }
};

std::span<const Command> AllCommands();

// By its name in any case; null if there is none.
const Command* FindCommand(std::string_view name);

// The command or subcommand that a request names. If there is none, or the number of words is
// wrong for it, gives null and Redis's error.
const Command* ResolveCommand(Args args, std::string& error);

std::string ArityError(std::string_view name);

// A request for a known command, with the right number of words.
struct Invocation {
  const Command* command = nullptr;
  Args args;
  Slot slot{};               // Of the first key.
  bool spans_slots = false;  // Some key lies in another.

  // A key without its value is the command's to refuse. Only the first key counts then.
  size_t key_count() const {
    const KeyPositions& keys = command->keys;
    if (keys.last >= 0) return keys.first == 0 ? 0 : keys.last - keys.first + 1;
    const size_t words = args.size() - keys.first;
    return words % keys.step == 0 ? words / keys.step : 1;
  }
  const std::string_view& key(size_t index) const {
    return args[command->keys.first + index * command->keys.step];
  }
};

// Where the keys of some requests lie.
struct Footprint {
  void Add(const Invocation& invocation) {
    const bool has_keys = invocation.command->keys.first > 0;
    Add({has_keys ? std::optional(invocation.slot) : std::nullopt, invocation.spans_slots,
         invocation.command->scope == Scope::kSweep});
  }
  void Add(const Footprint& other) {
    spans_slots |= other.spans_slots || (slot && other.slot && slot != other.slot);
    whole_database |= other.whole_database;
    if (!slot) slot = other.slot;
  }
  bool is_one_slot() const { return !spans_slots && !whole_database; }

  std::optional<Slot> slot;  // Of the first key.
  bool spans_slots = false;
  bool whole_database = false;
};

}  // namespace thermos::redis

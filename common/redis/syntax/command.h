// What both servers know about each command. The table is in command_table.inc.
#pragma once

#include <algorithm>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "common/base/clock.h"
#include "common/base/ids.h"
#include "common/kv/access.h"
#include "common/kv/key.h"
#include "common/redis/syntax/codec.h"
#include "common/security/role.h"

namespace thermos::redis {

// Who runs a command.
enum class Scope : uint8_t {
  kKeys,      // The primary of the keys that it names.
  kSweep,     // The primaries of many partitions, a page at a time.
  kLocal,     // The server that receives it, without any key.
  kControl,   // The same, and at once even after MULTI.
  kTopology,  // The cacheserver that receives it, from its map.
  kCluster,   // The server that receives it, which tells or asks every cacheserver.
};

// How the replies make one when a cluster client splits a command by slot or by server, as COMMAND
// advises. With kWhole it must not split it.
enum class Merge : uint8_t { kWhole, kByKey, kAllOk, kSum, kMinimum, kConcatenate };

// Words `first`, `first + step` and so on are keys, up to `last`; -1 is the last word of all.
struct KeyPositions {
  // Which other keys there are. `from` is the word at which to look.
  enum class More : uint8_t {
    kNone,
    kCounted,        // That word counts those after it.
    kAfterStreams,   // Half of the words after the option STREAMS.
    kAfterStore,     // The word after the last STORE or STOREDIST.
    kOfSort,         // The same, and any that a pattern names.
    kInDatabase,     // The first again, in the database that the word names.
    kAfterDatabase,  // The word, in the database that an option DB names.
    kShardChannel,   // None, and the word is a channel, which clients treat as a key.
    kChannel,        // The same, but they do not.
  };

  int first = 0;
  int last = 0;
  int step = 0;
  More more = More::kNone;
  int from = 0;
};

// As COMMAND reports it.
enum class Speed : uint8_t { kSlow, kFast };

struct Command {
  std::string_view name;  // In lower case. A subcommand is "client|id".
  int arity = 0;          // The number of words, or the least number negated.
  Scope scope{};
  KeyPositions keys;
  Access access{};        // The usual access. A handler's plan may adjust it to the arguments.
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
  bool has_keys() const {
    return keys.first > 0 || (keys.more != KeyPositions::More::kNone && !has_free_channel());
  }
  // Whether any server takes the command, whichever slot its channel lies in.
  bool has_free_channel() const { return keys.more == KeyPositions::More::kChannel; }
  bool is_scripted() const { return HasAny(access, Access::kScripted); }
  bool publishes() const { return keys.more >= KeyPositions::More::kShardChannel; }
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

// The same whatever the number of words, and without an error.
const Command* IdentifyCommand(Args args);

std::string ArityError(std::string_view name);

struct ScriptCall;

// The client that has sent a request, as the slow log and MONITOR name it.
struct Origin {
  std::string address;  // Empty for a blocked client's later attempts, which are no new requests.
  std::string name;
};

// A request for a known command, with the right number of words.
struct Invocation {
  const Command* command = nullptr;
  Args args;
  Space database{};
  Slot slot{};                   // Of the first key.
  bool spans_slots = false;      // Some key lies in another, or may.
  bool uses_other_keys = false;  // It finds out as it runs which keys it needs beyond its own.
  bool has_turn = false;         // As Access::kHasTurn.

  // Which words are keys: a run of evenly spaced words, and perhaps one lone word outside that run.
  Space lone_database{};
  uint32_t lone_key = 0;
  uint32_t first_key = 0;
  uint32_t keys_in_run = 0;
  std::shared_ptr<const ScriptCall> script;  // Set if the command is scripted.
  std::shared_ptr<const Origin> origin;      // Set if a master has forwarded it.
  mutable Duration ran_for{0};               // In a transaction, by whichever loop runs that.

  // Sets the members that say which words are keys, and `slot`, `spans_slots` and
  // `uses_other_keys`. Malformed words name no key, and the command's handler refuses them.
  void FindKeys();
  size_t key_count() const { return keys_in_run + (lone_key != 0 ? 1 : 0); }
  // In the order of the words.
  Key key(size_t index) const {
    const bool lone_is_first = lone_key != 0 && lone_key < first_key;
    if (index == (lone_is_first ? 0 : keys_in_run)) return {args[lone_key], lone_database};
    return {args[first_key + (index - (lone_is_first ? 1 : 0)) * std::max(command->keys.step, 1)],
            database};
  }
  // As in Command. For ZADD it depends on the options.
  bool accumulates() const;
  // Whether it gives a script's sha in place of its text.
  bool names_script() const { return command->name.starts_with("evalsha"); }
  // False, with the reason, if one of its keys is too long.
  bool CheckKeys(std::string& error) const;
};

// Where the keys of some requests lie.
struct Footprint {
  void Add(const Invocation& invocation) {
    const Command& command = *invocation.command;
    // One whose words name no key may run on any slot.
    const auto its_slot =
        invocation.key_count() > 0 ? std::optional(invocation.slot) : std::nullopt;
    Add({.slot = command.has_free_channel() ? std::nullopt : its_slot,
         .spans_slots = invocation.spans_slots,
         .whole_database = command.scope == Scope::kSweep || invocation.uses_other_keys,
         .channel_slot = command.has_free_channel() ? its_slot : std::nullopt,
         .has_script = command.is_scripted()});
  }
  void Add(const Footprint& other) {
    const auto join = [](std::optional<Slot>& first, std::optional<Slot> next) {
      if (!first) first = next;
      return next && first != next;
    };
    spans_slots |= join(slot, other.slot) || other.spans_slots;
    spans_channels |= join(channel_slot, other.channel_slot) || other.spans_channels;
    whole_database |= other.whole_database;
    has_script |= other.has_script;
  }

  // Whether Redis Cluster would take them, and whether their channels lie in that one slot too.
  bool has_keys_in_one_slot() const { return !spans_slots && !whole_database; }
  bool is_one_slot() const {
    return has_keys_in_one_slot() && !spans_channels && (!channel_slot || home() == channel_slot);
  }
  std::optional<Slot> home() const { return slot ? slot : channel_slot; }

  std::optional<Slot> slot;  // Of the first key.
  bool spans_slots = false;
  bool whole_database = false;  // Any key at all may be among them.
  // The same for the channels of PUBLISH.
  std::optional<Slot> channel_slot;
  bool spans_channels = false;
  bool has_script = false;  // It may use more keys than it names.
};

}  // namespace thermos::redis

#include "common/redis/syntax/command_info.h"

#include <algorithm>
#include <string>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/strings/ascii.h"
#include "common/redis/syntax/codec.h"
#include "common/redis/syntax/command.h"
#include "common/redis/syntax/errors.h"

namespace thermos::redis {
namespace {

using Commands = std::vector<const Command*>;
using Words = std::vector<std::string_view>;

Commands TopCommands() {
  Commands found;
  for (const Command& command : AllCommands()) {
    if (!command.is_subcommand()) found.push_back(&command);
  }
  return found;
}

Commands Subcommands(std::string_view parent) {
  Commands found;
  for (const Command& command : AllCommands()) {
    if (command.is_subcommand() && command.first_word() == parent) found.push_back(&command);
  }
  return found;
}

// With null for a name that is unknown.
Commands Named(Args names) {
  if (names.empty()) return TopCommands();
  Commands found;
  for (const std::string_view name : names) found.push_back(FindCommand(name));
  return found;
}

void WriteStatuses(const Words& words, ReplyWriter& out) {
  out.Set(words.size());
  for (const std::string_view word : words) out.Status(word);
}

// Redis does not say so of a command that only may.
bool ChangesData(const Command& command) {
  return command.writes() && !command.publishes() && !command.is_scripted();
}

bool IsReadOnly(const Command& command) {
  return !command.writes() && HasAny(command.access, Access::kRead | Access::kScan) &&
         command.scope != Scope::kControl && command.first_word() != "cluster";
}

// Whether a client has to look at a request's other words to find its keys.
bool HasMovableKeys(const Command& command) {
  using enum KeyPositions::More;
  const KeyPositions::More more = command.keys.more;
  return more != kNone && more != kInDatabase && more != kAfterDatabase && !command.publishes();
}

int LastKey(const KeyPositions& keys) {
  return keys.more == KeyPositions::More::kAfterDatabase ? keys.from : keys.last;
}

Words FlagsOf(const Command& command) {
  Words flags;
  if (command.group == "pubsub") flags.emplace_back("pubsub");
  if (ChangesData(command)) flags.emplace_back("write");
  if (IsReadOnly(command)) flags.emplace_back("readonly");
  if (HasAny(command.access, Access::kGrow)) flags.emplace_back("denyoom");
  if (HasAny(command.access, Access::kBlocks)) flags.emplace_back("blocking");
  if (command.speed == Speed::kFast) flags.emplace_back("fast");
  if (HasMovableKeys(command)) flags.emplace_back("movablekeys");
  return flags;
}

Words CategoriesOf(const Command& command) {
  Words categories;
  if (ChangesData(command)) categories.emplace_back("@write");
  if (IsReadOnly(command)) categories.emplace_back("@read");
  categories.emplace_back(command.speed == Speed::kFast ? "@fast" : "@slow");
  return categories;
}

// Tells a cluster client how to split a command, as a master would.
Words TipsOf(const Command& command) {
  if (command.merge == Merge::kWhole) return {};
  Words tips = {command.scope == Scope::kKeys ? "request_policy:multi_shard"
                                              : "request_policy:all_shards"};
  if (command.merge == Merge::kAllOk) tips.emplace_back("response_policy:all_succeeded");
  if (command.merge == Merge::kSum) tips.emplace_back("response_policy:agg_sum");
  if (command.merge == Merge::kMinimum) tips.emplace_back("response_policy:agg_min");
  return tips;
}

// `search` and `find` write a type, and then its map.
void WriteKeySpec(const Command& command, absl::FunctionRef<void()> search,
                  absl::FunctionRef<void()> find, ReplyWriter& out) {
  out.Map(3);
  out.Bulk("flags");
  WriteStatuses(command.writes() ? Words{"RW", "access", "update"} : Words{"RO", "access"}, out);
  out.Bulk("begin_search");
  search();
  out.Bulk("find_keys");
  find();
}

void WriteKeySpecs(const Command& command, ReplyWriter& out) {
  using More = KeyPositions::More;
  const KeyPositions& keys = command.keys;
  const auto begin = [&out](std::string_view type, size_t fields) {
    out.Map(2);
    out.Field("type", type);
    out.Bulk("spec");
    out.Map(fields);
  };
  const auto index = [&](int word) {
    begin("index", 1);
    out.Field("index", word);
  };
  const auto keyword = [&](std::string_view word) {
    begin("keyword", 2);
    out.Field("keyword", word);
    out.Field("startfrom", keys.from);
  };
  const auto range = [&](int last, int step, int share) {
    begin("range", 3);
    out.Field("lastkey", last);
    out.Field("keystep", step);
    out.Field("limit", share);
  };
  const auto counted = [&] {
    begin("keynum", 3);
    out.Field("keynumidx", int64_t{0});
    out.Field("firstkey", 1);
    out.Field("keystep", 1);
  };
  const auto unknown = [&] { begin("unknown", 0); };
  const int last = LastKey(keys);
  out.Set((keys.first > 0 ? 1 : 0) + (HasMovableKeys(command) ? 1 : 0));
  if (keys.first > 0) {
    WriteKeySpec(
        command, [&] { index(keys.first); },
        [&] { range(last < 0 ? last : last - keys.first, keys.step, 0); }, out);
  }
  if (keys.more == More::kCounted) {
    WriteKeySpec(command, [&] { index(keys.from); }, counted, out);
  } else if (keys.more == More::kAfterStreams) {
    WriteKeySpec(command, [&] { keyword("STREAMS"); }, [&] { range(-1, 1, 2); }, out);
  } else if (HasMovableKeys(command)) {
    WriteKeySpec(command, unknown, unknown, out);
  }
}

void WriteEntries(const Commands& commands, ReplyWriter& out) {
  out.Array(commands.size());
  for (const Command* command : commands) {
    if (out.size() > out.limit()) return;
    if (command == nullptr) {
      out.Null();
      continue;
    }
    out.Array(10);
    out.Bulk(command->name);
    out.Integer(command->arity);
    WriteStatuses(FlagsOf(*command), out);
    out.Integer(command->keys.first);
    out.Integer(LastKey(command->keys));
    out.Integer(command->keys.step);
    WriteStatuses(CategoriesOf(*command), out);
    const Words tips = TipsOf(*command);
    out.Set(tips.size());
    for (const std::string_view tip : tips) out.Bulk(tip);
    WriteKeySpecs(*command, out);
    WriteEntries(Subcommands(command->name), out);
  }
}

void WriteDocs(const Commands& commands, ReplyWriter& out) {
  out.Map(commands.size());
  for (const Command* command : commands) {
    const Commands subcommands = Subcommands(command->name);
    const bool has_arguments = subcommands.empty() && !command->syntax.empty();
    out.Bulk(command->name);
    out.Map(has_arguments || !subcommands.empty() ? 4 : 3);
    out.Field("summary", command->summary);
    out.Field("since", "0.1.0");
    out.Field("group", command->group);
    if (has_arguments) {
      // As one argument, which redis-cli shows as its hint.
      out.Bulk("arguments");
      out.Array(1);
      out.Map(2);
      out.Field("name", command->syntax);
      out.Field("type", "string");
    } else if (!subcommands.empty()) {
      out.Bulk("subcommands");
      WriteDocs(subcommands, out);
    }
  }
}

}  // namespace

void WriteCommandInfo(Args names, ReplyWriter& out) {
  const size_t start = out.size();
  WriteEntries(Named(names), out);
  if (out.size() <= out.limit()) return;
  out.Truncate(start);
  out.TooLarge();
}

void WriteCommandDocs(Args names, ReplyWriter& out) {
  Commands commands;
  for (const Command* command : Named(names)) {
    if (command != nullptr && std::ranges::count(commands, command) == 0) {
      commands.push_back(command);
    }
  }
  WriteDocs(commands, out);
}

void WriteCommandCount(ReplyWriter& out) { out.Integer(TopCommands().size()); }

void WriteCommandKeys(Args request, ReplyWriter& out) {
  if (FindCommand(request[0]) == nullptr) return out.Error("ERR Invalid command specified");
  std::string error;
  Invocation invocation{ResolveCommand(request, error), request};
  if (invocation.command == nullptr && FindCommand(request[0])->has_keys()) {
    return out.Error("ERR Invalid number of arguments specified for command");
  }
  // A channel has a slot, but is no key.
  if (invocation.command == nullptr || !invocation.command->has_keys() ||
      invocation.command->group == "pubsub") {
    return out.Error("ERR The command has no key arguments");
  }
  invocation.FindKeys();
  if (invocation.command->is_scripted() && invocation.key_count() == 0) return out.Array(0);
  if (invocation.key_count() == 0) return out.Error("ERR Invalid arguments specified for command");
  // MOVE names its key once.
  const bool repeats = invocation.lone_key == invocation.first_key;
  Words keys;
  for (size_t i = 0; i < invocation.key_count() - (repeats ? 1 : 0); ++i)
    keys.push_back(invocation.key(i).name);
  out.Bulks(keys);
}

void WriteHelp(std::string_view parent, ReplyWriter& out) {
  const Commands subcommands = Subcommands(parent);
  out.Array(2 * subcommands.size());
  for (const Command* command : subcommands) {
    std::string usage = absl::AsciiStrToUpper(std::string(command->last_word()));
    if (!command->syntax.empty()) usage.append(" ").append(command->syntax);
    out.Status(usage);
    out.Status("    " + std::string(command->summary));
  }
}

}  // namespace thermos::redis

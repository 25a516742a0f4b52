#include "common/redis/command_info.h"

#include <algorithm>
#include <string>
#include <vector>

#include "absl/strings/ascii.h"
#include "common/redis/codec.h"
#include "common/redis/command.h"
#include "common/redis/errors.h"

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

bool IsReadOnly(const Command& command) {
  return !command.writes() && HasAny(command.access, Access::kRead | Access::kScan) &&
         command.scope != Scope::kControl && !command.is_subcommand();
}

Words FlagsOf(const Command& command) {
  Words flags;
  if (command.writes()) flags.emplace_back("write");
  if (IsReadOnly(command)) flags.emplace_back("readonly");
  if (HasAny(command.access, Access::kGrow)) flags.emplace_back("denyoom");
  if (command.speed == Speed::kFast) flags.emplace_back("fast");
  return flags;
}

Words CategoriesOf(const Command& command) {
  Words categories;
  if (command.writes()) categories.emplace_back("@write");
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

void WriteKeySpecs(const Command& command, ReplyWriter& out) {
  const KeyPositions& keys = command.keys;
  if (keys.first == 0) return out.Set(0);
  out.Set(1);
  out.Map(3);
  out.Bulk("flags");
  WriteStatuses(command.writes() ? Words{"RW", "access", "update"} : Words{"RO", "access"}, out);
  out.Bulk("begin_search");
  out.Map(2);
  out.Field("type", "index");
  out.Bulk("spec");
  out.Map(1);
  out.Field("index", keys.first);
  out.Bulk("find_keys");
  out.Map(2);
  out.Field("type", "range");
  out.Bulk("spec");
  out.Map(3);
  out.Field("lastkey", keys.last < 0 ? keys.last : keys.last - keys.first);
  out.Field("keystep", keys.step);
  out.Field("limit", int64_t{0});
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
    out.Integer(command->keys.last);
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
  const Command* const command = FindCommand(request[0]);
  if (command == nullptr) return out.Error("ERR Invalid command specified");
  if (command->keys.first == 0) return out.Error("ERR The command has no key arguments");
  if (!command->Accepts(request.size())) {
    return out.Error("ERR Invalid number of arguments specified for command");
  }
  const KeyPositions& positions = command->keys;
  const size_t end = positions.last < 0 ? request.size() : positions.last + 1;
  Words keys;
  for (size_t i = positions.first; i < end; i += positions.step) keys.push_back(request[i]);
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

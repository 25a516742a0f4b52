// locate, config and accept-loss.
#include <unistd.h>

#include <iostream>
#include <map>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "client/kvctl/cluster/commands.h"
#include "client/kvctl/cluster/connect.h"
#include "client/kvctl/terminal/display.h"
#include "client/kvctl/terminal/json_output.h"
#include "client/kvctl/terminal/utf8.h"
#include "common/base/quote.h"
#include "common/map/slot.h"

namespace thermos::kvctl {
namespace {

using Rows = std::vector<std::vector<std::string>>;
using Settings = std::map<std::string, std::string>;
using Loss = v1::AcceptLossResponse::Loss;

Json ToJson(const v1::SlotMap::Server& server) {
  return {{"name", server.name()},
          {"address", server.address()},
          {"resp_address", server.resp_address()}};
}

std::string ToText(const v1::SlotMap::Server& server) {
  return Escaped(absl::StrCat(server.name(), " (", server.address(), ")"));
}

Settings SettingsOf(const v1::Config& config) {
  return {config.settings().begin(), config.settings().end()};
}

absl::Status PrintSettings(const ParsedCommand& command, const Settings& settings) {
  if (command.Has("json")) return PrintJson(settings);
  Rows rows;
  for (const auto& [name, value] : settings) rows.push_back({Escaped(name), Escaped(value)});
  return Print(Table(rows, 2));
}

absl::StatusOr<Settings> ParseSettings(std::vector<std::string> words) {
  if (words.size() == 2 && words[0].find('=') == std::string::npos) {
    words = {words[0] + "=" + words[1]};
  }
  Settings settings;
  for (const std::string& word : words) {
    if (word.find('=') == std::string::npos || !IsUtf8(word)) {
      return absl::InvalidArgumentError("expected NAME=VALUE, not " + Quote(word));
    }
    const std::pair<std::string, std::string> setting =
        absl::StrSplit(word, absl::MaxSplits('=', 1));
    if (!settings.insert(setting).second) {
      return absl::InvalidArgumentError(Quote(setting.first) + " is given twice");
    }
  }
  return settings;
}

bool HasEffect(const v1::AcceptLossResponse& plan) {
  return !plan.losses().empty() || plan.adopts_map();
}

// As in "cold_keys".
std::string ExtentName(const Loss& loss) {
  return absl::AsciiStrToLower(Loss::Extent_Name(loss.extent()));
}

std::string ToText(const v1::AcceptLossResponse& plan) {
  std::string text =
      plan.adopts_map() ? "The master takes the newest map that the live servers hold.\n" : "";
  if (plan.losses().empty()) return text + "Nothing is lost.\n";
  Rows rows = {{"PARTITION", "SLOTS", "LAST PRIMARY", "LOSES"}};
  for (const Loss& loss : plan.losses()) {
    rows.push_back({absl::StrCat(loss.partition()),
                    absl::StrCat(loss.first_slot(), "-", loss.last_slot()), Escaped(loss.server()),
                    absl::StrReplaceAll(ExtentName(loss), {{"_", " "}})});
  }
  return text + Table(rows, rows.front().size());
}

Json ToJson(const v1::AcceptLossResponse& plan, bool accepted) {
  Json losses = Json::array();
  for (const Loss& loss : plan.losses()) {
    losses.push_back({{"partition", loss.partition()},
                      {"first_slot", loss.first_slot()},
                      {"last_slot", loss.last_slot()},
                      {"server", loss.server()},
                      {"extent", ExtentName(loss)}});
  }
  return {{"accepted", accepted}, {"adopts_map", plan.adopts_map()}, {"losses", losses}};
}

absl::Status Confirm(AdminClient& admin, const v1::AcceptLossResponse& plan) {
  std::cerr << ToText(plan);
  if (isatty(STDIN_FILENO) != 1) {
    return absl::InvalidArgumentError("nothing was changed; add --yes to accept this");
  }
  std::cerr << "Servers that are only cut off would bring their keys back. Give them up for good? "
               "Type yes: ";
  std::string answer;
  std::getline(std::cin, answer);
  if (answer != "yes") return absl::InvalidArgumentError("nothing was changed");
  const auto now = admin.AcceptLoss(/*dry_run=*/true);
  if (!now.ok()) return now.status();
  if (ToText(*now) == ToText(plan)) return absl::OkStatus();
  return absl::AbortedError("the loss is no longer as listed; nothing was changed, run this again");
}

}  // namespace

absl::Status Locate(const ParsedCommand& command) {
  const absl::StatusOr<v1::SlotMap> map = FetchSlotMap(command);
  if (!map.ok()) return map.status();
  const Slot slot = SlotOf(command.arguments()[0]);
  const int number = PartitionAt(*map, slot);
  const v1::SlotMap::Partition& partition = map->partitions(number);
  const v1::SlotMap::Server& primary = map->servers(partition.primary());
  Json json = {{"slot", Raw(slot)},
               {"partition", number},
               {"group", partition.group()},
               {"primary", ToJson(primary)},
               {"backups", Json::array()}};
  Rows rows = {{"slot", absl::StrCat(Raw(slot))},
               {"partition", absl::StrCat(number)},
               {"group", absl::StrCat(partition.group())},
               {"primary", ToText(primary)}};
  for (const uint32_t backup : partition.backups()) {
    json["backups"].push_back(ToJson(map->servers(backup)));
    rows.push_back({"backup", ToText(map->servers(backup))});
  }
  return command.Has("json") ? PrintJson(json) : Print(Table(rows, 2));
}

absl::Status ConfigGet(const ParsedCommand& command) {
  const auto admin = ConnectAdmin(command);
  if (!admin.ok()) return admin.status();
  const absl::StatusOr<v1::Config> config = (*admin)->GetConfig();
  if (!config.ok()) return config.status();
  const Settings settings = SettingsOf(*config);
  if (command.arguments().empty()) return PrintSettings(command, settings);
  const auto setting = settings.find(command.arguments()[0]);
  if (setting == settings.end()) {
    const auto name_of = [](std::string* out, const auto& each) { *out += each.first; };
    return absl::InvalidArgumentError(absl::StrCat("unknown setting ",
                                                   Quote(command.arguments()[0]), "; there are ",
                                                   absl::StrJoin(settings, ", ", name_of)));
  }
  return command.Has("json") ? PrintJson(Settings{*setting})
                             : Print(Escaped(setting->second) + "\n");
}

absl::Status ConfigSet(const ParsedCommand& command) {
  const absl::StatusOr<Settings> settings = ParseSettings(command.arguments());
  if (!settings.ok()) return settings.status();
  const auto admin = ConnectAdmin(command);
  if (!admin.ok()) return admin.status();
  const absl::StatusOr<v1::Config> config = (*admin)->SetConfig(*settings);
  if (!config.ok()) return config.status();
  return PrintSettings(command, SettingsOf(*config));
}

absl::Status AcceptLoss(const ParsedCommand& command) {
  const auto admin = ConnectAdmin(command);
  if (!admin.ok()) return admin.status();
  absl::StatusOr<v1::AcceptLossResponse> plan = (*admin)->AcceptLoss(/*dry_run=*/true);
  if (!plan.ok()) return plan.status();
  const bool accepts = HasEffect(*plan) && !command.Has("dry_run");
  if (accepts) {
    if (!command.Has("yes")) {
      if (absl::Status confirmed = Confirm(**admin, *plan); !confirmed.ok()) return confirmed;
    }
    plan = (*admin)->AcceptLoss(/*dry_run=*/false);
    if (!plan.ok()) return plan.status();
    std::cerr << "Accepted.\n";
  }
  return command.Has("json") ? PrintJson(ToJson(*plan, accepts)) : Print(ToText(*plan));
}

}  // namespace thermos::kvctl

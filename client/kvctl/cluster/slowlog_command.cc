#include <algorithm>
#include <iostream>

#include "absl/strings/escaping.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "absl/time/time.h"
#include "client/kvctl/cluster/commands.h"
#include "client/kvctl/cluster/connect.h"
#include "client/kvctl/terminal/display.h"
#include "client/kvctl/terminal/json_output.h"
#include "client/kvctl/terminal/utf8.h"

namespace thermos::kvctl {
namespace {

// The places in an entry of SLOWLOG GET ... WITHSERVER.
enum EntryField { kId, kSecond, kMicros, kWords, kAddress, kName, kServer, kEntryFields };

using Entry = v1::Reply::List;

std::string TimeOf(const Entry& entry, const char* format) {
  return absl::FormatTime(format, absl::FromUnixSeconds(entry.elements(kSecond).integer()),
                          absl::UTCTimeZone());
}

std::vector<std::string> WordsOf(const Entry& entry) {
  std::vector<std::string> words;
  for (const v1::Reply& word : entry.elements(kWords).list().elements())
    words.push_back(word.value());
  return words;
}

Json ToJson(const Entry& entry) {
  Json fields = {{"time", TimeOf(entry, "%Y-%m-%dT%H:%M:%SZ")},
                 {"duration_us", entry.elements(kMicros).integer()},
                 {"server", entry.elements(kServer).value()},
                 {"client", entry.elements(kAddress).value()},
                 {"client_name", entry.elements(kName).value()}};
  std::vector<std::string> words = WordsOf(entry);
  const bool is_text =
      std::ranges::all_of(words, [](const std::string& word) { return IsUtf8(word); });
  if (!is_text) {
    for (std::string& word : words) word = absl::Base64Escape(word);
  }
  fields[is_text ? "command" : "command_base64"] = words;
  return fields;
}

std::vector<std::string> ToRow(const Entry& entry) {
  const std::string& name = entry.elements(kName).value();
  return {TimeOf(entry, "%m-%d %H:%M:%S"),
          absl::StrFormat("%8.1f", entry.elements(kMicros).integer() / 1000.0),
          Escaped(entry.elements(kServer).value()),
          Escaped(entry.elements(kAddress).value() + (name.empty() ? "" : " " + name)),
          Escaped(absl::StrJoin(WordsOf(entry), " "))};
}

}  // namespace

absl::Status ShowSlowLog(const ParsedCommand& command) {
  const auto client = ConnectClient(command);
  if (!client.ok()) return client.status();
  const RedisCommand request =
      command.Has("reset")
          ? RedisCommand{"SLOWLOG", "RESET"}
          : RedisCommand{"SLOWLOG", "GET", std::to_string(command.Number("limit")), "WITHSERVER"};
  const absl::StatusOr<v1::ExecuteResponse> response = (*client)->Execute({request});
  if (!response.ok()) return response.status();
  const v1::Reply& reply = response->replies(0);
  if (reply.has_error()) return absl::FailedPreconditionError(Escaped(reply.error()));
  if (command.Has("reset")) return absl::OkStatus();

  Json entries = Json::array();
  std::vector<std::vector<std::string>> rows = {
      {"TIME (UTC)", "      MS", "SERVER", "CLIENT", "COMMAND"}};
  for (const v1::Reply& each : reply.list().elements()) {
    if (each.list().elements_size() != kEntryFields)
      return absl::InternalError("the slow log is malformed");
    entries.push_back(ToJson(each.list()));
    rows.push_back(ToRow(each.list()));
  }
  if (command.Has("json")) return PrintJson({{"commands", entries}});
  if (!entries.empty()) return Print(Table(rows, rows.front().size()));
  std::cerr << "No command has taken longer than `kvctl config get slowlog_threshold`.\n";
  return absl::OkStatus();
}

}  // namespace thermos::kvctl

#include <cmath>
#include <iostream>

#include "absl/strings/escaping.h"
#include "absl/strings/str_format.h"
#include "client/kvctl/cluster/commands.h"
#include "client/kvctl/cluster/connect.h"
#include "client/kvctl/terminal/display.h"
#include "client/kvctl/terminal/json_output.h"
#include "client/kvctl/terminal/utf8.h"

namespace thermos::kvctl {
namespace {

using Key = v1::HotKeys::Key;

// They are estimates, so more digits would only be noise.
double Rounded(double rate) { return std::round(rate * 100) / 100; }

std::string RateText(double rate) {
  return rate < 10 ? absl::StrFormat("%.1f", rate) : HumanCount(std::llround(rate));
}

Json ToJson(const Key& key) {
  Json fields;
  if (IsUtf8(key.key())) {
    fields["key"] = key.key();
  } else {
    fields["key_base64"] = absl::Base64Escape(key.key());
  }
  if (key.truncated()) fields["truncated"] = true;
  fields["db"] = key.database();
  fields["server"] = key.server();
  fields["reads_per_second"] = Rounded(key.reads_per_second());
  fields["writes_per_second"] = Rounded(key.writes_per_second());
  return fields;
}

}  // namespace

absl::Status ShowHotKeys(const ParsedCommand& command) {
  const auto admin = ConnectAdmin(command);
  if (!admin.ok()) return admin.status();
  const absl::StatusOr<v1::HotKeys> hot = (*admin)->GetHotKeys();
  if (!hot.ok()) return hot.status();

  Json keys = Json::array();
  std::vector<std::vector<std::string>> rows = {{"KEY", "DB", "SERVER", "READS/S", "WRITES/S"}};
  for (const Key& key : hot->keys()) {
    if (keys.size() == command.Number("limit")) break;
    keys.push_back(ToJson(key));
    rows.push_back({Escaped(key.key()) + (key.truncated() ? "..." : ""),
                    std::to_string(key.database()), Escaped(key.server()),
                    RateText(key.reads_per_second()), RateText(key.writes_per_second())});
  }
  if (command.Has("json")) return PrintJson({{"keys", keys}});
  if (!keys.empty()) return Print(Table(rows, 3));
  std::cerr << "No key has been used in the last few seconds.\n";
  return absl::OkStatus();
}

}  // namespace thermos::kvctl

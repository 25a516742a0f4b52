#include <algorithm>
#include <array>
#include <chrono>
#include <span>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "client/kvctl/cluster/commands.h"
#include "client/kvctl/cluster/connect.h"
#include "client/kvctl/cluster/status_view.h"
#include "client/kvctl/cluster/status_watch.h"
#include "client/kvctl/terminal/display.h"
#include "client/kvctl/terminal/screen.h"

namespace thermos::kvctl {
namespace {

using v1::ClusterStatus;
using Server = ClusterStatus::Server;

// A status can be this old. So a state that has been seen for this long has held at some time since
// the command began.
constexpr auto kStatusAge = std::chrono::seconds(1);

struct ByteColumn {
  const char* heading;
  uint64_t (Server::*get)() const;
};

constexpr std::array<ByteColumn, 5> kByteColumns = {{
    {"HOT", &Server::hot_bytes},
    {"COLD", &Server::cold_bytes},
    {"REPLICAS", &Server::replica_bytes},
    {"PARITY", &Server::parity_bytes},
    {"RSS", &Server::rss_bytes},
}};

uint64_t Total(const ClusterStatus& status, const ByteColumn& column) {
  uint64_t total = 0;
  for (const Server& server : status.servers()) total += (server.*column.get)();
  return total;
}

// Only then do the machines' names tell the reader something.
bool SomeButNotAllShareAMachine(const ClusterStatus& status) {
  const int64_t machines = status.machines().count();
  return machines > 1 && machines < std::ranges::count_if(status.servers(), &Server::alive);
}

std::string ServerTable(const ClusterStatus& status, std::span<const ByteColumn> columns) {
  std::vector<std::vector<std::string>> rows = {{"NAME", "ADDRESS", "PRIMARY", "BACKUP", "KEYS"}};
  for (const ByteColumn& column : columns) rows.front().emplace_back(column.heading);
  const bool with_machines = SomeButNotAllShareAMachine(status);
  for (const Server& server : status.servers()) {
    rows.push_back({Label(server, with_machines),
                    server.alive() ? Escaped(server.address()) : DownLabel(server),
                    HumanCount(server.primaries()), HumanCount(server.backups())});
    if (!server.alive()) continue;
    rows.back().push_back(HumanCount(server.keys()));
    for (const ByteColumn& column : columns)
      rows.back().push_back(HumanBytes((server.*column.get)()));
  }
  rows.push_back({"total", "", "", "", HumanCount(status.keys())});
  for (const ByteColumn& column : columns) rows.back().push_back(HumanBytes(Total(status, column)));
  return Table(rows, 2);
}

// Where the whole table would wrap, the kinds of memory are shown only in total.
std::string FittedServerTable(const ClusterStatus& status, size_t width) {
  std::string whole = ServerTable(status, kByteColumns);
  if (whole.find('\n') <= width) return whole;
  const std::span<const ByteColumn> columns = kByteColumns;
  std::vector<std::string> totals;
  for (const ByteColumn& column : columns.first(columns.size() - 1)) {
    totals.push_back(HumanBytes(Total(status, column)) + " " +
                     absl::AsciiStrToLower(column.heading));
  }
  return absl::StrCat(ServerTable(status, columns.last(1)),
                      "\nMemory: ", absl::StrJoin(totals, ", "), "\n");
}

// Empty unless compression has saved something.
std::string CompressionLine(const ClusterStatus& status) {
  const uint64_t raw = Total(status, {"", &Server::raw_bytes});
  const uint64_t stored = Total(status, {"", &Server::stored_bytes});
  if (stored >= raw) return "";
  return absl::StrCat("Data: ", HumanBytes(raw), " raw, ", HumanBytes(stored), " stored\n");
}

std::string ToText(const ClusterStatus& status) {
  const bool colours = PrintsToTerminal() && ColoursAreWanted();
  const size_t width = PrintsToTerminal() ? Screen::size().columns : SIZE_MAX;
  std::string text;
  for (const TonedLine& line : Wrapped(Summary(status), width)) {
    absl::StrAppend(&text, Paint(line, colours), "\n");
  }
  if (!status.servers().empty()) absl::StrAppend(&text, "\n", FittedServerTable(status, width));
  return text + CompressionLine(status);
}

absl::StatusOr<ClusterStatus> Await(AdminClient& admin, const ParsedCommand& command) {
  const bool settled = command.Text("wait") == "settled";
  const auto meets = [&](const ClusterStatus& status) {
    if (status.state() == ClusterStatus::HEALTHY) return !settled || status.settled();
    return settled && status.settled() && status.state() == ClusterStatus::DEGRADED;
  };
  auto last_missed = std::chrono::steady_clock::now();
  return AwaitStatus(admin, command.Time("wait_timeout"), [&](const ClusterStatus* status) {
    const auto now = std::chrono::steady_clock::now();
    if (status == nullptr || !meets(*status)) last_missed = now;
    return now - last_missed >= kStatusAge;
  });
}

}  // namespace

absl::Status ShowStatus(const ParsedCommand& command) {
  if (command.Has("wait_timeout") && !command.Has("wait")) {
    return absl::InvalidArgumentError("--wait_timeout needs --wait");
  }
  if (command.Time("wait_timeout") <= kStatusAge) {
    return absl::InvalidArgumentError("--wait_timeout must be over 1s, which a state must last");
  }
  const auto admin = ConnectAdmin(command);
  if (!admin.ok()) return admin.status();
  const auto status = command.Has("wait") ? Await(**admin, command) : (*admin)->GetStatus();
  if (!status.ok()) return status.status();
  return command.Has("json") ? PrintJson(StatusJson(*status)) : Print(ToText(*status));
}

}  // namespace thermos::kvctl

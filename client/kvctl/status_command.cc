#include <array>
#include <chrono>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "client/kvctl/cli/display.h"
#include "client/kvctl/commands.h"
#include "client/kvctl/connect.h"
#include "client/kvctl/json_output.h"
#include "client/kvctl/status_watch.h"

namespace thermos::kvctl {
namespace {

using v1::ClusterStatus;
using Server = ClusterStatus::Server;

// A status can be this old, so one that has held for this long speaks of the time of the command.
constexpr auto kStatusAge = std::chrono::seconds(1);

struct ByteColumn {
  const char* field;
  const char* heading;
  uint64_t (Server::*get)() const;
};

constexpr std::array<ByteColumn, 5> kByteColumns = {{
    {"hot_bytes", "HOT", &Server::hot_bytes},
    {"cold_bytes", "COLD", &Server::cold_bytes},
    {"replica_bytes", "REPLICAS", &Server::replica_bytes},
    {"parity_bytes", "PARITY", &Server::parity_bytes},
    {"rss_bytes", "RSS", &Server::rss_bytes},
}};

Json ToJson(const ClusterStatus::Progress& progress) {
  return {{"roles", progress.roles()},
          {"total_bytes", progress.total_bytes()},
          {"done_bytes", progress.done_bytes()}};
}

Json ToJson(const ClusterStatus& status) {
  Json servers = Json::array();
  for (const Server& server : status.servers()) {
    Json fields = {{"name", server.name()},
                   {"address", server.address()},
                   {"resp_address", server.resp_address()},
                   {"zone", server.zone()},
                   {"alive", server.alive()},
                   {"weight", server.weight()},
                   {"drained", server.drained()},
                   {"leaving", server.leaving()},
                   {"placed", server.placed()},
                   {"primaries", server.primaries()},
                   {"backups", server.backups()},
                   {"keys", server.keys()}};
    for (const ByteColumn& column : kByteColumns) fields[column.field] = (server.*column.get)();
    fields["pinned_bytes"] = server.pinned_bytes();
    fields["evicted_keys"] = server.evicted_keys();
    servers.push_back(fields);
  }
  return {{"state", StateName(status)},
          {"tolerates", status.tolerates()},
          {"settled", status.settled()},
          {"keys", status.keys()},
          {"data_shards", status.data_shards()},
          {"parity_shards", status.parity_shards()},
          {"decoding", ToJson(status.decoding())},
          {"filling", ToJson(status.filling())},
          {"leader", status.leader()},
          {"masters", status.masters()},
          {"etcd_unreachable", status.etcd_unreachable()},
          {"moving", ToJson(status.moving())},
          {"zones",
           {{"count", status.zones().count()},
            {"loss_survived", status.zones().loss_survived()},
            {"reason", status.zones().reason()}}},
          {"problems", status.problems()},
          {"servers", servers}};
}

std::string ProgressLine(const char* activity, const char* noun,
                         const ClusterStatus::Progress& progress) {
  if (progress.roles() == 0) return "";
  return absl::StrFormat("%s %s: %s of about %s\n", activity, Counted(progress.roles(), noun),
                         HumanBytes(progress.done_bytes()), HumanBytes(progress.total_bytes()));
}

std::string MastersLine(const ClusterStatus& status) {
  if (status.leader().empty()) return "";
  std::string others;
  for (const std::string& master : status.masters()) {
    if (master != status.leader()) absl::StrAppend(&others, " ", Escaped(master));
  }
  return absl::StrCat("Leader: ", Escaped(status.leader()),
                      "; standing by:", others.empty() ? " none" : others, "\n");
}

std::string MovingLine(const ClusterStatus::Progress& moving) {
  if (moving.roles() == 0) return "";
  return absl::StrFormat("Moving %s: %s of about %s under way\n", Counted(moving.roles(), "role"),
                         HumanBytes(moving.done_bytes()), HumanBytes(moving.total_bytes()));
}

std::string ZoneLine(const ClusterStatus::Zones& zones) {
  if (zones.count() == 0) return "";
  return absl::StrCat(
      Counted(zones.count(), "zone"), ": the loss of one is ",
      zones.loss_survived() ? "survived" : "not survived: ", Escaped(zones.reason()), "\n");
}

std::string Label(const Server& server) {
  std::vector<std::string> notes;
  if (!server.zone().empty()) notes.push_back(server.zone());
  if (server.leaving()) notes.emplace_back("stopping");
  if (server.drained()) {
    notes.emplace_back(server.primaries() + server.backups() > 0 ? "draining" : "drained");
  }
  if (server.placed() > 0) notes.push_back(absl::StrCat(server.placed(), " placed by hand"));
  if (notes.empty()) return Escaped(server.name());
  return Escaped(absl::StrCat(server.name(), " (", absl::StrJoin(notes, ", "), ")"));
}

std::string ServerTable(const ClusterStatus& status) {
  std::vector<std::vector<std::string>> rows = {{"NAME", "ADDRESS", "PRIMARY", "BACKUP", "KEYS"}};
  for (const ByteColumn& column : kByteColumns) rows.front().emplace_back(column.heading);
  std::array<uint64_t, kByteColumns.size()> totals{};
  for (const Server& server : status.servers()) {
    rows.push_back({Label(server), server.alive() ? Escaped(server.address()) : "(dead)",
                    HumanCount(server.primaries()), HumanCount(server.backups())});
    if (!server.alive()) continue;
    rows.back().push_back(HumanCount(server.keys()));
    for (size_t i = 0; i < totals.size(); ++i) {
      const uint64_t bytes = (server.*kByteColumns[i].get)();
      totals[i] += bytes;
      rows.back().push_back(HumanBytes(bytes));
    }
  }
  rows.push_back({"total", "", "", "", HumanCount(status.keys())});
  for (const uint64_t total : totals) rows.back().push_back(HumanBytes(total));
  return Table(rows, 2);
}

std::string ToText(const ClusterStatus& status) {
  std::string text = absl::StrFormat("%s: %d+%d coding, tolerates %s, %s\n", StateName(status),
                                     status.data_shards(), status.parity_shards(),
                                     Counted(status.tolerates(), "failure"),
                                     status.settled() ? "settled" : "not settled");
  absl::StrAppend(&text, MastersLine(status));
  for (const std::string& problem : status.problems()) {
    absl::StrAppend(&text, "! ", Escaped(problem), "\n");
  }
  absl::StrAppend(&text, ProgressLine("Decoding", "partition", status.decoding()),
                  ProgressLine("Filling", "backup", status.filling()), MovingLine(status.moving()),
                  ZoneLine(status.zones()));
  if (!status.servers().empty()) absl::StrAppend(&text, "\n", ServerTable(status));
  return text;
}

absl::StatusOr<ClusterStatus> Await(AdminClient& admin, const Invocation& call) {
  const bool settled = call.Text("wait") == "settled";
  const auto meets = [&](const ClusterStatus& status) {
    if (status.state() == ClusterStatus::HEALTHY) return !settled || status.settled();
    return settled && status.settled() && status.state() == ClusterStatus::DEGRADED;
  };
  auto last_missed = std::chrono::steady_clock::now();
  return AwaitStatus(admin, call.Time("wait_timeout"), [&](const ClusterStatus* status) {
    const auto now = std::chrono::steady_clock::now();
    if (status == nullptr || !meets(*status)) last_missed = now;
    return now - last_missed >= kStatusAge;
  });
}

}  // namespace

absl::Status ShowStatus(const Invocation& call) {
  if (call.Has("wait_timeout") && !call.Has("wait")) {
    return absl::InvalidArgumentError("--wait_timeout needs --wait");
  }
  if (call.Time("wait_timeout") <= kStatusAge) {
    return absl::InvalidArgumentError("--wait_timeout must be over 1s, which a state must last");
  }
  const auto admin = ConnectAdmin(call);
  if (!admin.ok()) return admin.status();
  const auto status = call.Has("wait") ? Await(**admin, call) : (*admin)->GetStatus();
  if (!status.ok()) return status.status();
  return call.Has("json") ? PrintJson(ToJson(*status)) : Print(ToText(*status));
}

}  // namespace thermos::kvctl

#include "client/kvctl/cluster/status_view.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "client/kvctl/cluster/status_watch.h"

namespace thermos::kvctl {
namespace {

using v1::ClusterStatus;
using Server = ClusterStatus::Server;

Json ToJson(const ClusterStatus::Progress& progress) {
  return {{"roles", progress.roles()},
          {"total_bytes", progress.total_bytes()},
          {"done_bytes", progress.done_bytes()}};
}

Json ToJson(const ClusterStatus::Load& load) {
  return {{"reads_per_second", std::llround(load.reads_per_second())},
          {"writes_per_second", std::llround(load.writes_per_second())},
          {"hits_per_second", std::llround(load.hits_per_second())},
          {"misses_per_second", std::llround(load.misses_per_second())},
          {"errors_per_second", std::llround(load.errors_per_second())},
          {"p99_latency_us", load.p99_latency_us()}};
}

Json ToJson(const Server& server) {
  return {{"name", server.name()},
          {"address", server.address()},
          {"resp_address", server.resp_address()},
          {"zone", server.zone()},
          {"machine", server.machine()},
          {"alive", server.alive()},
          {"weight", server.weight()},
          {"drained", server.drained()},
          {"leaving", server.leaving()},
          {"stopped", server.stopped()},
          {"placed", server.placed()},
          {"primaries", server.primaries()},
          {"backups", server.backups()},
          {"keys", server.keys()},
          {"hot_bytes", server.hot_bytes()},
          {"cold_bytes", server.cold_bytes()},
          {"raw_bytes", server.raw_bytes()},
          {"stored_bytes", server.stored_bytes()},
          {"replica_bytes", server.replica_bytes()},
          {"parity_bytes", server.parity_bytes()},
          {"rss_bytes", server.rss_bytes()},
          {"max_memory_bytes", server.max_memory_bytes()},
          {"pinned_bytes", server.pinned_bytes()},
          {"evicted_keys", server.evicted_keys()},
          {"lag_bytes", server.lag_bytes()},
          {"disk_bytes", server.disk_bytes()},
          {"load", ToJson(server.load())}};
}

Tone ToneOf(const ClusterStatus& status) {
  if (status.state() == ClusterStatus::HEALTHY) return Tone::kGood;
  return status.state() == ClusterStatus::UNAVAILABLE ? Tone::kBad : Tone::kWarning;
}

// Whether servers share machines so that fewer machines may fail than servers.
bool MachinesLowerTolerance(const ClusterStatus& status) {
  return status.machines().count() > 0 && status.machines().tolerates() < status.tolerates();
}

std::string Headline(const ClusterStatus& status) {
  std::string tolerated = Counted(status.tolerates(), "failure");
  if (MachinesLowerTolerance(status)) {
    absl::StrAppend(&tolerated, " of servers, ", status.machines().tolerates(), " of machines");
  }
  return absl::StrFormat("%s: %d+%d coding, tolerates %s, %s", StateName(status),
                         status.data_shards(), status.parity_shards(), tolerated,
                         status.settled() ? "settled" : "not settled");
}

// What the state means for clients.
const char* Meaning(const ClusterStatus& status) {
  switch (status.state()) {
    case ClusterStatus::FORMING:
      return "The master has no map to serve yet.";
    case ClusterStatus::RECOVERING:
      return "Cold keys are being rebuilt, and requests for them wait. This ends by itself.";
    case ClusterStatus::DEGRADED:
      return status.tolerates() == 0
                 ? "All data is served, but one more failure can lose some. Stop no server."
                 : "All data is served, with less protection than configured.";
    case ClusterStatus::UNAVAILABLE:
      return "Some keys can be neither read nor written.";
    default:
      return "";
  }
}

std::string ProgressLine(const char* activity, const char* noun,
                         const ClusterStatus::Progress& progress) {
  if (progress.roles() == 0) return "";
  return absl::StrFormat("%s %s: %s of about %s", activity, Counted(progress.roles(), noun),
                         HumanBytes(progress.done_bytes()), HumanBytes(progress.total_bytes()));
}

std::string MastersLine(const ClusterStatus& status) {
  if (status.leader().empty()) return "";
  std::string others;
  for (const std::string& master : status.masters()) {
    if (master != status.leader()) absl::StrAppend(&others, " ", Escaped(master));
  }
  return absl::StrCat("Leader: ", Escaped(status.leader()),
                      "; standing by:", others.empty() ? " none" : others);
}

std::string MovingLine(const ClusterStatus::Progress& moving) {
  if (moving.roles() == 0) return "";
  return absl::StrFormat("Moving %s: %s of about %s under way", Counted(moving.roles(), "role"),
                         HumanBytes(moving.done_bytes()), HumanBytes(moving.total_bytes()));
}

std::string DiskLine(const ClusterStatus& status) {
  uint64_t bytes = 0;
  for (const Server& server : status.servers()) bytes += server.disk_bytes();
  if (bytes == 0 && !status.on_disk()) return "";
  return absl::StrCat(HumanBytes(bytes), " on disk: ", status.on_disk() ? "every" : "not every",
                      " partition would come back after a power cut");
}

// `domains` is the report on zones, or the one on machines.
std::string DomainLine(const auto& domains, const char* noun) {
  if (domains.count() == 0) return "";
  return absl::StrCat(
      Counted(domains.count(), noun), ": the loss of one is ",
      domains.loss_survived() ? "survived" : "not survived: ", Escaped(domains.reason()));
}

// Where no server may fail either, the lines above it have said so, and why.
TonedLine MachineLine(const ClusterStatus& status) {
  const ClusterStatus::Machines& machines = status.machines();
  if (status.tolerates() == 0 || machines.count() == 0) return {};
  std::string text = DomainLine(machines, "machine");
  if (!machines.loss_survived()) return {text, Tone::kWarning};
  const auto unknown = [](const Server& each) { return each.alive() && each.machine().empty(); };
  if (std::ranges::any_of(status.servers(), unknown)) {
    text += ", if the servers that report no machine share none";
  }
  return {text};
}

std::vector<TonedLine> WithoutEmptyLines(std::vector<TonedLine> lines) {
  std::erase_if(lines, [](const TonedLine& line) { return line.text.empty(); });
  return lines;
}

}  // namespace

Json StatusJson(const ClusterStatus& status) {
  Json servers = Json::array();
  for (const Server& server : status.servers()) servers.push_back(ToJson(server));
  return {{"state", StateName(status)},
          {"tolerates", status.tolerates()},
          {"settled", status.settled()},
          {"on_disk", status.on_disk()},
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
          {"machines",
           {{"count", status.machines().count()},
            {"tolerates", status.machines().tolerates()},
            {"loss_survived", status.machines().loss_survived()},
            {"reason", status.machines().reason()}}},
          {"problems", status.problems()},
          {"servers", servers}};
}

std::vector<TonedLine> ShortSummary(const ClusterStatus& status) {
  std::vector<TonedLine> lines = {{Headline(status), ToneOf(status)}, {Meaning(status)}};
  if (status.state() == ClusterStatus::DEGRADED && status.filling().roles() > 0 &&
      status.problems().empty()) {
    lines.push_back({"The cluster is mending this by itself."});
  }
  for (const std::string& problem : status.problems()) {
    lines.push_back({"! " + Escaped(problem), Tone::kWarning});
  }
  lines.insert(lines.end(), {{ProgressLine("Decoding", "partition", status.decoding())},
                             {ProgressLine("Filling", "backup", status.filling())},
                             {MovingLine(status.moving())}});
  return WithoutEmptyLines(std::move(lines));
}

std::vector<TonedLine> Summary(const ClusterStatus& status) {
  std::vector<TonedLine> lines = ShortSummary(status);
  lines.insert(lines.end(), {{MastersLine(status)},
                             {DiskLine(status)},
                             MachineLine(status),
                             {DomainLine(status.zones(), "zone")}});
  return WithoutEmptyLines(std::move(lines));
}

std::string Label(const Server& server, bool with_machine) {
  std::vector<std::string> notes;
  if (!server.zone().empty()) notes.push_back(server.zone());
  if (with_machine && !server.machine().empty()) notes.push_back("on " + server.machine());
  if (server.leaving()) notes.emplace_back("stopping");
  if (server.drained()) {
    notes.emplace_back(server.primaries() + server.backups() > 0 ? "draining" : "drained");
  }
  if (server.placed() > 0) notes.push_back(absl::StrCat(server.placed(), " placed by hand"));
  if (notes.empty()) return Escaped(server.name());
  return Escaped(absl::StrCat(server.name(), " (", absl::StrJoin(notes, ", "), ")"));
}

const char* DownLabel(const Server& server) { return server.stopped() ? "(stopped)" : "(dead)"; }

}  // namespace thermos::kvctl

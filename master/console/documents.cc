#include "master/console/documents.h"

#include <cmath>
#include <map>
#include <nlohmann/json.hpp>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/escaping.h"

namespace thermos::console {
namespace {

using Json = nlohmann::json;
using v1::ClusterStatus;

// An error from elsewhere may quote bytes that are not UTF-8.
std::string Dump(const Json& json) {
  return json.dump(-1, ' ', /*ensure_ascii=*/true, Json::error_handler_t::replace);
}

std::string NoteJson(const absl::Status& why) {
  return Dump({{"note", std::string(why.message())}});
}

Json ServerJson(const ClusterStatus::Server& server) {
  const ClusterStatus::Load& load = server.load();
  return {{"name", server.name()},
          {"address", server.address()},
          {"zone", server.zone()},
          {"machine", server.machine()},
          {"alive", server.alive()},
          {"drained", server.drained()},
          {"leaving", server.leaving()},
          {"stopped", server.stopped()},
          {"roles", server.primaries() + server.backups()},
          {"keys", server.keys()},
          {"hot", server.hot_bytes()},
          {"cold", server.cold_bytes()},
          {"replica", server.replica_bytes()},
          {"parity", server.parity_bytes()},
          {"raw", server.raw_bytes()},
          {"rss", server.rss_bytes()},
          {"max_memory", server.max_memory_bytes()},
          {"operations", std::llround(load.reads_per_second() + load.writes_per_second())},
          {"p99_us", load.p99_latency_us()}};
}

Json ProgressJson(const ClusterStatus::Progress& progress) {
  return {{"roles", progress.roles()},
          {"total_bytes", progress.total_bytes()},
          {"done_bytes", progress.done_bytes()}};
}

// `domains` is the report on zones, or the one on machines.
Json DomainsJson(const auto& domains) {
  return {{"count", domains.count()},
          {"loss_survived", domains.loss_survived()},
          {"reason", domains.reason()}};
}

Json StatusJson(const ClusterStatus& status) {
  Json servers = Json::array();
  for (const ClusterStatus::Server& server : status.servers()) {
    servers.push_back(ServerJson(server));
  }
  Json machines = DomainsJson(status.machines());
  machines["tolerates"] = status.machines().tolerates();
  return {{"state", absl::AsciiStrToLower(ClusterStatus::State_Name(status.state()))},
          {"tolerates", status.tolerates()},
          {"on_disk", status.on_disk()},
          {"keys", status.keys()},
          {"data_shards", status.data_shards()},
          {"parity_shards", status.parity_shards()},
          {"leader", status.leader()},
          {"problems", status.problems()},
          {"decoding", ProgressJson(status.decoding())},
          {"filling", ProgressJson(status.filling())},
          {"moving", ProgressJson(status.moving())},
          {"zones", DomainsJson(status.zones())},
          {"machines", std::move(machines)},
          {"servers", std::move(servers)}};
}

// For each kind of work, how many roles each server is receiving.
Json ReceiversJson(const ClusterMap& map) {
  std::map<std::string, std::map<std::string, int>> receivers;
  const auto count = [&](const char* work, ServerId id) {
    if (const ServerInfo* const server = map.FindServer(id)) ++receivers[work][server->name];
  };
  for (const Group& group : map.groups) {
    if (group.stopped) continue;
    for (const PrimaryRole& primary : group.primaries) {
      if (primary.decoding) count("decoding", primary.server);
    }
    for (const BackupRole& backup : group.backups) {
      if (!backup.complete) count("filling", backup.server);
    }
    if (!group.move) continue;
    count("moving", group.move->heir);
    count("moving", group.move->backup);
  }
  return receivers;
}

// By column, which is a third of the size.
Json SamplesJson(const std::deque<LoadSample>& samples, Instant now) {
  const auto column = [&](auto value_of) {
    Json values = Json::array();
    for (const LoadSample& sample : samples) values.push_back(std::invoke(value_of, sample));
    return values;
  };
  const auto age_ms = [now](const LoadSample& sample) {
    return std::chrono::floor<std::chrono::milliseconds>(now - sample.at).count();
  };
  const auto rounded = [](double LoadSample::* rate) {
    return [rate](const LoadSample& sample) { return std::llround(sample.*rate); };
  };
  return {{"age_ms", column(age_ms)},
          {"reads", column(rounded(&LoadSample::reads))},
          {"writes", column(rounded(&LoadSample::writes))},
          {"errors", column(rounded(&LoadSample::errors))},
          {"median_p99_us", column(&LoadSample::median_p99_us)},
          {"highest_p99_us", column(&LoadSample::highest_p99_us)}};
}

Json EventsJson(const std::deque<Event>& events) {
  Json list = Json::array();
  for (const Event& event : events) list.push_back({{"time_ms", event.time}, {"text", event.text}});
  return list;
}

}  // namespace

std::string OverviewJson(const Overview& overview, const History& history, Instant now) {
  return Dump({{"master", overview.master},
               {"leads", overview.leads},
               {"status", overview.status.ok() ? StatusJson(*overview.status) : Json()},
               {"error", std::string(overview.status.status().message())},
               {"receivers", overview.map ? ReceiversJson(*overview.map) : Json::object()},
               {"samples", SamplesJson(history.samples(), now)},
               {"events", EventsJson(history.events())}});
}

std::string HotKeysJson(const absl::StatusOr<v1::HotKeys>& hot) {
  if (!hot.ok()) return NoteJson(hot.status());
  Json keys = Json::array();
  for (const v1::HotKeys::Key& key : hot->keys()) {
    keys.push_back({{"hex", absl::BytesToHexString(key.key())},
                    {"truncated", key.truncated()},
                    {"database", key.database()},
                    {"server", key.server()},
                    {"reads", std::llround(key.reads_per_second())},
                    {"writes", std::llround(key.writes_per_second())}});
  }
  return Dump({{"rows", std::move(keys)}});
}

std::string SlowLogJson(const absl::StatusOr<std::vector<SlowCommand>>& commands) {
  if (!commands.ok()) return NoteJson(commands.status());
  Json rows = Json::array();
  for (const SlowCommand& command : *commands) {
    Json words = Json::array();
    for (const std::string& word : command.words) words.push_back(absl::BytesToHexString(word));
    rows.push_back({{"time_ms", command.at},
                    {"duration_us", command.took.count()},
                    {"words", std::move(words)},
                    {"client", command.client_address},
                    {"server", command.server}});
  }
  return Dump({{"rows", std::move(rows)}});
}

}  // namespace thermos::console

#include "common/redis/server_info.h"

#include <unistd.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/str_format.h"
#include "common/base/saturating.h"
#include "common/redis/syntax/arguments.h"
#include "common/redis/syntax/codec.h"

namespace thermos::redis {
namespace {

using std::to_string;
using Fields = std::vector<std::pair<std::string, std::string>>;

using metrics::Figures;

// As Redis writes them: 1023B, 1.50M.
std::string BytesForPeople(uint64_t bytes) {
  if (bytes < kKiB) return to_string(bytes) + "B";
  const int power = (static_cast<int>(std::bit_width(bytes)) - 1) / 10;
  return absl::StrFormat("%.2f%c", std::ldexp(bytes, -10 * power), "BKMGTPE"[power]);
}

Fields ServerFields(const Port& port, const Figures& /*figures*/) {
  return {{"redis_version", std::string(kRedisVersion)},
          {"thermos_version", THERMOS_VERSION},
          {"redis_mode", ModeOf(port)},
          {"process_id", to_string(getpid())},
          {"tcp_port", to_string(port.info().number)},
          {"uptime_in_seconds", to_string(port.uptime() / std::chrono::seconds(1))},
          {"uptime_in_days", to_string(port.uptime() / std::chrono::days(1))}};
}

Fields ClientFields(const Port& port, const Figures& /*figures*/) {
  return {{"connected_clients", to_string(port.client_count())},
          {"maxclients", to_string(port.info().max_clients)},
          {"blocked_clients", to_string(port.blocked_client_count())}};
}

// The limit is on the resident size, so that is what counts as used.
Fields MemoryFields(const Port& port, const Figures& figures) {
  return {{"used_memory", to_string(figures.resident_bytes)},
          {"used_memory_human", BytesForPeople(figures.resident_bytes)},
          {"used_memory_rss", to_string(figures.resident_bytes)},
          {"used_memory_dataset", to_string(figures.dataset_bytes)},
          {"maxmemory", to_string(figures.max_memory_bytes)},
          {"maxmemory_human", BytesForPeople(figures.max_memory_bytes)},
          {"maxmemory_policy", NameOf(port.eviction())}};
}

Fields PersistenceFields(const Port& port, const Figures& /*figures*/) {
  return {{"loading", "0"}, {"aof_enabled", port.has_disk_log() ? "1" : "0"}};
}

Fields StatsFields(const Port& port, const Figures& figures) {
  uint64_t errors = 0;
  for (const auto& [code, count] : figures.totals.commands.errors) errors += count;
  return {{"total_connections_received", to_string(port.connections_received())},
          {"total_commands_processed", to_string(figures.totals.operations)},
          {"instantaneous_ops_per_sec", to_string(std::llround(figures.operations_per_second))},
          {"rejected_connections", to_string(port.rejected_connections.load())},
          {"expired_keys", to_string(figures.totals.expired_keys)},
          {"evicted_keys", to_string(figures.totals.evicted_keys)},
          {"keyspace_hits", to_string(figures.totals.hits)},
          {"keyspace_misses", to_string(figures.totals.misses)},
          {"total_error_replies", to_string(errors)},
          {"thermos_servers_counted", to_string(figures.servers)}};
}

Fields ReplicationFields(const Port& /*port*/, const Figures& /*figures*/) {
  return {{"role", "master"}, {"connected_slaves", "0"}};
}

Fields ClusterFields(const Port& port, const Figures& /*figures*/) {
  return {{"cluster_enabled", port.is_cluster_node() ? "1" : "0"}};
}

// Redis too lists no empty database.
Fields KeyspaceFields(const Port& /*port*/, const Figures& figures) {
  constexpr std::array<const char*, kDatabases> kNames = {
      "db0", "db1", "db2",  "db3",  "db4",  "db5",  "db6",  "db7",
      "db8", "db9", "db10", "db11", "db12", "db13", "db14", "db15"};
  Fields fields;
  for (size_t number = 0; number < kDatabases; ++number) {
    const auto [keys, expiring_keys, ttl_sum_ms] = figures.databases[number];
    if (keys == 0) continue;
    const double mean_ttl_ms =
        ttl_sum_ms / static_cast<double>(std::max<uint64_t>(expiring_keys, 1));
    fields.emplace_back(kNames[number], absl::StrFormat("keys=%d,expires=%d,avg_ttl=%.0f", keys,
                                                        expiring_keys, mean_ttl_ms));
  }
  return fields;
}

Fields CommandFields(const Port& /*port*/, const Figures& figures) {
  Fields fields;
  for (const auto& [name, command] : figures.totals.commands.commands) {
    const double micros = command.nanoseconds / 1000.0;
    fields.emplace_back(
        "cmdstat_" + name,
        absl::StrFormat("calls=%d,usec=%.0f,usec_per_call=%.2f,rejected_calls=%d,failed_calls=%d",
                        command.calls(), micros, micros / std::max<uint64_t>(command.calls(), 1),
                        command.rejected, command.failed));
  }
  return fields;
}

Fields CountFields(const std::string& prefix, const metrics::CommandCounts::ByName& counts) {
  Fields fields;
  for (const auto& [name, count] : counts)
    fields.emplace_back(prefix + name, "count=" + to_string(count));
  return fields;
}

Fields ErrorFields(const Port& /*port*/, const Figures& figures) {
  return CountFields("errorstat_", figures.totals.commands.errors);
}

Fields UnknownCommandFields(const Port& /*port*/, const Figures& figures) {
  return CountFields("unknown_", figures.totals.commands.unknown);
}

struct InfoSection {
  const char* title;
  Fields (*fields)(const Port&, const Figures&);
  bool has_figures = false;
  bool is_default = true;
};

constexpr std::array<InfoSection, 11> kInfoSections = {
    {{"Server", ServerFields},
     {"Clients", ClientFields},
     {"Memory", MemoryFields, true},
     {"Persistence", PersistenceFields},
     {"Stats", StatsFields, true},
     {"Replication", ReplicationFields},
     {"Commandstats", CommandFields, true, false},
     {"Errorstats", ErrorFields, true},
     {"Unknowncommands", UnknownCommandFields, true, false},
     {"Cluster", ClusterFields},
     {"Keyspace", KeyspaceFields, true}}};

// On a master, the port's figures have the cacheservers' counts, and its own are of the commands
// that it has answered itself.
Figures ReadFigures(const Port& port) {
  Figures figures = port.figures();
  figures.totals.commands += port.diagnostics->stats.Read();
  return figures;
}

}  // namespace

void WriteInfo(Args sections, const Port& port, ReplyWriter& out) {
  const auto asks_for = [sections](std::string_view name) {
    return std::ranges::any_of(sections, [name](auto word) { return IsWord(word, name); });
  };
  const bool defaults = sections.empty() || asks_for("default");
  const bool all = asks_for("all") || asks_for("everything");
  std::string text;
  const Figures none;
  std::optional<Figures> figures;  // Read once at most.
  for (const InfoSection& section : kInfoSections) {
    if (!all && !(defaults && section.is_default) &&
        !asks_for(absl::AsciiStrToLower(section.title)))
      continue;
    if (section.has_figures && !figures) figures = ReadFigures(port);
    text.append(text.empty() ? "# " : "\r\n# ").append(section.title).append("\r\n");
    for (const auto& [name, value] : section.fields(port, figures ? *figures : none)) {
      text.append(name).append(":").append(value).append("\r\n");
    }
  }
  out.Text(text);
}

void WriteMemoryStats(const Port& port, ReplyWriter& out) {
  const Figures figures = port.figures();
  uint64_t keys = 0;
  for (const Figures::Database& database : figures.databases) keys += database.keys;
  const std::pair<std::string_view, uint64_t> fields[] = {
      {"total.allocated", figures.resident_bytes},
      {"overhead.total", SaturatingSub(figures.resident_bytes, figures.dataset_bytes)},
      {"keys.count", keys},
      {"keys.bytes-per-key", keys == 0 ? 0 : figures.resident_bytes / keys},
      {"dataset.bytes", figures.dataset_bytes},
      {"thermos.raw", figures.raw_bytes},
      {"thermos.hot", figures.hot_bytes},
      {"thermos.cold", figures.cold_bytes},
      {"thermos.index", figures.index_bytes},
      {"thermos.replica", figures.replica_bytes},
      {"thermos.parity", figures.parity_bytes}};
  out.Map(std::size(fields) + 1);
  for (const auto& [name, value] : fields) out.Field(name, static_cast<int64_t>(value));
  out.Bulk("dataset.percentage");
  out.Double(100.0 * figures.dataset_bytes / std::max<uint64_t>(figures.resident_bytes, 1));
}

void WriteLatencyHistograms(Args names, const Port& port, ReplyWriter& out) {
  auto commands = ReadFigures(port).totals.commands.commands;
  std::erase_if(commands, [names](const auto& command) {
    const auto covers = [name = std::string_view(command.first)](std::string_view word) {
      return IsWord(word, name) || IsWord(word, name.substr(0, name.find('|')));
    };
    return command.second.calls() == 0 || (!names.empty() && std::ranges::none_of(names, covers));
  });
  out.Map(commands.size());
  for (const auto& [name, command] : commands) {
    out.Bulk(name);
    out.Map(2);
    out.Field("calls", static_cast<int64_t>(command.calls()));
    out.Bulk("histogram_usec");
    out.Map(std::ranges::count_if(command.calls_by_time, std::identity()));
    uint64_t so_far = 0;
    for (size_t bucket = 0; bucket < command.calls_by_time.size(); ++bucket) {
      if (command.calls_by_time[bucket] == 0) continue;
      out.Integer(int64_t{1} << bucket);
      out.Integer(so_far += command.calls_by_time[bucket]);
    }
  }
}

}  // namespace thermos::redis

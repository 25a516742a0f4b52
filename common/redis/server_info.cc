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
#include "common/redis/arguments.h"
#include "common/redis/codec.h"
#include "common/redis/glob.h"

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
  return {{"total_connections_received", to_string(port.connections_received())},
          {"total_commands_processed", to_string(figures.totals.operations)},
          {"instantaneous_ops_per_sec", to_string(std::llround(figures.operations_per_second))},
          {"rejected_connections", to_string(port.rejected_connections.load())},
          {"expired_keys", to_string(figures.totals.expired_keys)},
          {"evicted_keys", to_string(figures.totals.evicted_keys)},
          {"keyspace_hits", to_string(figures.totals.hits)},
          {"keyspace_misses", to_string(figures.totals.misses)},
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

struct InfoSection {
  const char* title;
  Fields (*fields)(const Port&, const Figures&);
  bool has_figures = false;
};

constexpr std::array<InfoSection, 8> kInfoSections = {{{"Server", ServerFields},
                                                       {"Clients", ClientFields},
                                                       {"Memory", MemoryFields, true},
                                                       {"Persistence", PersistenceFields},
                                                       {"Stats", StatsFields, true},
                                                       {"Replication", ReplicationFields},
                                                       {"Cluster", ClusterFields},
                                                       {"Keyspace", KeyspaceFields, true}}};

Fields Settings(const Port& port) {
  const std::shared_ptr<const ClusterMap> map = port.map();
  return {
      {"appendonly", port.has_disk_log() ? "yes" : "no"},
      {"client-query-buffer-limit", to_string(port.max_request_bytes())},
      {"cluster-enabled", port.is_cluster_node() ? "yes" : "no"},
      {"cluster-require-full-coverage", "no"},
      {"databases", to_string(kDatabases)},
      {"maxclients", to_string(port.info().max_clients)},
      {"maxmemory", to_string(port.figures().max_memory_bytes)},
      {"maxmemory-policy", NameOf(port.eviction())},
      {"notify-keyspace-events", map != nullptr ? map->settings.keyspace_events.ToString() : ""},
      {"port", to_string(port.info().number)},
      {"proto-max-bulk-len", to_string(kMaxValueBytes)},
      {"save", ""},
      {"timeout", "0"},
  };
}

}  // namespace

void WriteInfo(Args sections, const Port& port, ReplyWriter& out) {
  const auto asks_for = [sections](std::string_view name) {
    return std::ranges::any_of(sections, [name](auto word) { return IsWord(word, name); });
  };
  const bool all =
      sections.empty() || asks_for("default") || asks_for("all") || asks_for("everything");
  std::string text;
  std::optional<Figures> figures;  // Read once at most.
  for (const InfoSection& section : kInfoSections) {
    if (!all && !asks_for(absl::AsciiStrToLower(section.title))) continue;
    if (section.has_figures && !figures) figures = port.figures();
    text.append(text.empty() ? "# " : "\r\n# ").append(section.title).append("\r\n");
    for (const auto& [name, value] : section.fields(port, figures.value_or(Figures()))) {
      text.append(name).append(":").append(value).append("\r\n");
    }
  }
  out.Text(text);
}

void WriteConfig(Args patterns, const Port& port, ReplyWriter& out) {
  size_t bytes = 0;
  for (const std::string_view pattern : patterns) bytes += pattern.size() + 1;
  if (bytes > kMaxNameBytes * 16) return out.Error("ERR the patterns pass the limit of 16 KiB");
  Fields settings = Settings(port);
  std::erase_if(settings, [patterns](const auto& setting) {
    return std::ranges::none_of(patterns, [&setting](std::string_view pattern) {
      return MatchesGlob(absl::AsciiStrToLower(std::string(pattern)), setting.first);
    });
  });
  out.Map(settings.size());
  for (const auto& [name, value] : settings) out.Field(name, value);
}

}  // namespace thermos::redis

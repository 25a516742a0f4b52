#include "common/resp/server_info.h"

#include <unistd.h>

#include <algorithm>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/ascii.h"
#include "common/process/resources.h"
#include "common/resp/arguments.h"
#include "common/resp/glob.h"
#include "common/resp/limits.h"

namespace thermos::resp {
namespace {

using std::to_string;
using Fields = std::vector<std::pair<std::string, std::string>>;

std::vector<std::pair<std::string, Fields>> InfoSections(const Port& port) {
  const std::string resident = to_string(ResidentBytes());
  return {
      {"Server",
       {{"redis_version", std::string(kRedisVersion)},
        {"thermos_version", THERMOS_VERSION},
        {"redis_mode", ModeOf(port)},
        {"process_id", to_string(getpid())},
        {"tcp_port", to_string(port.info().number)},
        {"uptime_in_seconds", to_string(port.uptime() / std::chrono::seconds(1))}}},
      {"Clients",
       {{"connected_clients", to_string(port.client_count())},
        {"maxclients", to_string(port.info().max_clients)}}},
      {"Memory",
       {{"used_memory", resident},
        {"used_memory_rss", resident},
        {"maxmemory_policy", NameOf(port.eviction())}}},
      {"Persistence", {{"loading", "0"}}},
      {"Replication", {{"role", "master"}, {"connected_slaves", "0"}}},
      {"Cluster", {{"cluster_enabled", port.is_cluster_node() ? "1" : "0"}}},
  };
}

Fields Settings(const Port& port) {
  return {
      {"appendonly", port.has_disk_log() ? "yes" : "no"},
      {"client-query-buffer-limit", to_string(kMaxRequestBytes)},
      {"cluster-enabled", port.is_cluster_node() ? "yes" : "no"},
      {"cluster-require-full-coverage", "no"},
      {"databases", "1"},
      {"maxclients", to_string(port.info().max_clients)},
      {"maxmemory-policy", NameOf(port.eviction())},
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
  for (const auto& [title, fields] : InfoSections(port)) {
    if (!all && !asks_for(absl::AsciiStrToLower(title))) continue;
    text.append(text.empty() ? "# " : "\r\n# ").append(title).append("\r\n");
    for (const auto& [name, value] : fields) {
      text.append(name).append(":").append(value).append("\r\n");
    }
  }
  out.Text(text);
}

void WriteConfig(Args patterns, const Port& port, ReplyWriter& out) {
  Fields settings = Settings(port);
  std::erase_if(settings, [patterns](const auto& setting) {
    return std::ranges::none_of(patterns, [&setting](std::string_view pattern) {
      return MatchesGlob(absl::AsciiStrToLower(std::string(pattern)), setting.first);
    });
  });
  out.Map(settings.size());
  for (const auto& [name, value] : settings) out.Field(name, value);
}

}  // namespace thermos::resp

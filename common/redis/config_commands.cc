#include "common/redis/config_commands.h"

#include <algorithm>
#include <chrono>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/ascii.h"
#include "common/base/decimal.h"
#include "common/base/duration_text.h"
#include "common/map/settings_text.h"
#include "common/redis/syntax/arguments.h"
#include "common/redis/syntax/glob.h"

namespace thermos::redis {
namespace {

using std::to_string;
using Fields = std::vector<std::pair<std::string, std::string>>;

constexpr Duration kConfigPollInterval = std::chrono::milliseconds(20);

Fields ShownSettings(const Port& port) {
  const std::shared_ptr<const ClusterMap> map = port.map();
  const Settings settings = map != nullptr ? map->settings : Settings();
  const Duration slow = settings.slowlog_threshold;
  return {
      {"appendonly", port.has_disk_log() ? "yes" : "no"},
      {"client-query-buffer-limit", to_string(port.max_request_bytes())},
      {"cluster-enabled", port.is_cluster_node() ? "yes" : "no"},
      {"cluster-require-full-coverage", "no"},
      {"databases", to_string(kDatabases)},
      {"maxclients", to_string(port.info().max_clients)},
      {"maxmemory", to_string(port.figures().max_memory_bytes)},
      {"maxmemory-policy", NameOf(port.eviction())},
      {"notify-keyspace-events", settings.keyspace_events.ToString()},
      {"port", to_string(port.info().number)},
      {"proto-max-bulk-len", to_string(kMaxValueBytes)},
      {"save", ""},
      {"slowlog-log-slower-than", to_string(slow == kNeverSlow ? -1 : slow.count())},
      {"slowlog-max-len", to_string(SlowLog::kMaxEntries)},
      {"timeout", "0"},
  };
}

// Adds the change under Thermos's name, or returns Redis's error.
std::string Translate(std::string_view name, std::string_view value, SettingTexts& changes) {
  const std::string failed =
      "ERR CONFIG SET failed (possibly related to argument '" + Echo(name) + "') - ";
  if (IsWord(name, "notify-keyspace-events")) {
    const std::optional<KeyspaceEvents> events = KeyspaceEvents::Parse(value);
    if (!events) return failed + "Invalid event class character. Use 'Ag$lshzxeKEtmdn'.";
    changes["notify_keyspace_events"] = events->ToString();
  } else if (IsWord(name, "slowlog-log-slower-than")) {
    const std::optional<int64_t> micros = ParseDecimal(value);
    if (!micros) return failed + "argument couldn't be parsed into an integer";
    const bool is_never = *micros < 0 || *micros > kLongestDuration.count();
    changes["slowlog_threshold"] = is_never ? "off" : to_string(*micros) + "us";
  } else {
    return "ERR Unknown option or number of arguments for CONFIG SET - '" + Echo(name) +
           "'. Use `kvctl config set` for Thermos's settings";
  }
  return "";
}

// Makes one change after the other. Each cacheserver that lacks it asks the leading master for it,
// in its next heartbeat.
void AwaitChanges(const ClusterCall& call, const SettingTexts& changes, Instant deadline) {
  if (changes.empty()) return call.done("+OK\r\n");
  const auto on_answers = [call, changes, deadline](Replies replies) {
    if (const std::string* const error = FirstError(replies)) return call.done(*error);
    const Settings& here = call.backend.map()->settings;
    if (std::cmp_equal(SumOf(replies), replies.size()) &&
        ChangeSettings(here, {*changes.begin()}).value_or(here) == here) {
      return AwaitChanges(call, {std::next(changes.begin()), changes.end()}, deadline);
    }
    if (call.backend.scheduler().Now() >= deadline) {
      return call.Fail("TRYAGAIN no master has taken the setting yet: see kvctl status");
    }
    call.backend.alarms().Set(kConfigPollInterval, [=] { AwaitChanges(call, changes, deadline); });
  };
  const auto& [name, value] = *changes.begin();
  call.backend.links().AskAll({"CLUSTER", "SETTING", name, value}, ServerLinks::kPatience,
                              on_answers);
}

}  // namespace

void ConfigGet(Args args, Session& session, ReplyWriter& out) {
  const Args patterns = args.subspan(2);
  size_t bytes = 0;
  for (const std::string_view pattern : patterns) bytes += pattern.size() + 1;
  if (bytes > kMaxNameBytes * 16) return out.Error("ERR the patterns pass the limit of 16 KiB");
  Fields settings = ShownSettings(session.port());
  std::erase_if(settings, [patterns](const auto& setting) {
    return std::ranges::none_of(patterns, [&setting](std::string_view pattern) {
      return MatchesGlob(absl::AsciiStrToLower(std::string(pattern)), setting.first);
    });
  });
  out.Map(settings.size());
  for (const auto& [name, value] : settings) out.Field(name, value);
}

void SetConfig(const ClusterCall& call) {
  const Args args = call.invocation.args;
  if (args.size() % 2 != 0) return call.Fail(ArityError("config|set"));
  SettingTexts changes;
  for (size_t i = 2; i < args.size(); i += 2) {
    const std::string error = Translate(args[i], args[i + 1], changes);
    if (!error.empty()) return call.Fail(error);
  }
  AwaitChanges(call, changes, call.backend.scheduler().Now() + ServerLinks::kPatience);
}

}  // namespace thermos::redis

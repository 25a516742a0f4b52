#include "master/text/map_changes.h"

#include <algorithm>
#include <map>

#include "absl/strings/str_cat.h"
#include "common/map/settings_text.h"
#include "master/placement/roles.h"
#include "master/text/wording.h"

namespace thermos {
namespace {

using Lines = std::vector<std::string>;

void DescribeServers(const ClusterMap& before, const ClusterMap& after, Lines& lines) {
  for (const ServerInfo& server : after.servers) {
    const ServerInfo* was = before.FindServer(server.id);
    if (was == nullptr) {
      lines.push_back(absl::StrCat(server.name, " has joined from ", server.address));
    } else if (server.alive && !was->alive) {
      lines.push_back(absl::StrCat(server.name, " is back"));
    } else if (server.leaving && !was->leaving) {
      lines.push_back(absl::StrCat(server.name, " has been told to stop, and hands over"));
    }
  }
  for (const ServerInfo& server : before.servers) {
    const ServerInfo* is = after.FindServer(server.id);
    if (server.alive && (is == nullptr || !is->alive)) {
      lines.push_back(absl::StrCat(server.name, " at ", server.address,
                                   server.leaving ? " has left" : " is dead: no heartbeat"));
    }
    if (is == nullptr && std::ranges::count(after.servers, server.name, &ServerInfo::name) == 0) {
      lines.push_back(server.name + " is forgotten");
    }
  }
  for (const Drain& drain : after.drains) {
    if (FindDrain(before, drain.server) == nullptr) lines.push_back("draining " + drain.server);
  }
  for (const Drain& drain : before.drains) {
    if (FindDrain(after, drain.server) == nullptr) {
      lines.push_back(drain.server + " is no longer drained");
    }
  }
}

void DescribeRemovals(const ClusterMap& before, const ClusterMap& after, Lines& lines) {
  struct Removed {
    size_t primaries = 0;
    size_t backups = 0;
  };
  std::map<ServerId, Removed> removed;
  for (size_t index = 0; index < after.groups.size(); ++index) {
    const Group& was = before.groups[index];
    const Group& is = after.groups[index];
    if (was == is || was.loss_accepted || is.loss_accepted || IsRestoring(is)) continue;
    if (was.move && is == Committed(was)) continue;
    for (const ServerId holder : Holders(was)) {
      if (HoldsRole(is, holder)) continue;
      const ServerInfo* server = after.FindServer(holder);
      if (server != nullptr && server->alive && IsDeparting(after, *server)) continue;
      ++(IsPrimary(was, holder) ? removed[holder].primaries : removed[holder].backups);
    }
  }
  for (const auto& [id, roles] : removed) {
    const ServerInfo* server = after.FindServer(id);
    lines.push_back(absl::StrCat(
        before.FindServer(id)->name, " loses ", CountOf(roles.primaries, "partition"), " and ",
        CountOf(roles.backups, "backup role"),
        server != nullptr && server->alive ? ", because replication with it has stalled" : ""));
  }
}

void DescribeGroups(const ClusterMap& before, const ClusterMap& after, Lines& lines) {
  size_t stopped = 0;
  size_t resumed = 0;
  size_t given_up = 0;
  size_t cancelled = 0;
  size_t restored = 0;
  for (size_t index = 0; index < after.groups.size(); ++index) {
    const Group& was = before.groups[index];
    const Group& is = after.groups[index];
    if (is.stopped && !was.stopped) ++stopped;
    if (was.stopped && !is.stopped) ++resumed;
    if (is.loss_accepted && !was.loss_accepted) ++given_up;
    if (was.move && !is.move && is != Committed(was)) ++cancelled;
    for (size_t member = 0; member < is.primaries.size(); ++member) {
      const PrimaryRole& role = is.primaries[member];
      if (role.restoring() && role.epoch != was.primaries[member].epoch) ++restored;
    }
  }
  if (stopped > 0) {
    lines.push_back(absl::StrCat("too few servers are left: stopped ", CountOf(stopped, "group")));
  }
  if (given_up > 0) lines.push_back(absl::StrCat("loss accepted in ", CountOf(given_up, "group")));
  if (cancelled > 0) lines.push_back(absl::StrCat("cancelled ", CountOf(cancelled, "move")));
  if (resumed > 0) lines.push_back(absl::StrCat("resumed ", CountOf(resumed, "group")));

  if (restored > 0) {
    lines.push_back(absl::StrCat("restoring ", CountOf(restored, "partition"), " from disk"));
  }

  const auto decoding = [](const ClusterMap& map) {
    return std::ranges::any_of(map.groups, IsDecoding);
  };
  const auto whole = [](const ClusterMap& map) {
    return std::ranges::all_of(map.groups, [](const Group& group) {
      return !IsDecoding(group) && std::ranges::all_of(group.backups, &BackupRole::complete);
    });
  };
  if (decoding(before) && !decoding(after)) lines.emplace_back("every partition is decoded");
  if (!whole(before) && whole(after)) lines.emplace_back("every group has all its backups again");
}

}  // namespace

std::vector<std::string> DescribeChange(const ClusterMap& before, const ClusterMap& after) {
  Lines lines;
  const SettingTexts old_settings = FormatSettings(before.settings);
  for (const auto& [name, value] : FormatSettings(after.settings)) {
    if (old_settings.at(name) != value) lines.push_back(absl::StrCat(name, " is now ", value));
  }
  DescribeServers(before, after, lines);
  DescribeRemovals(before, after, lines);
  DescribeGroups(before, after, lines);
  for (std::string& line : lines) line = absl::StrCat("map ", after.version, ": ", line);
  return lines;
}

}  // namespace thermos

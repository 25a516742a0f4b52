#include "cacheserver/server/readiness.h"

#include <algorithm>

#include "absl/container/flat_hash_set.h"
#include "absl/strings/str_cat.h"

namespace thermos {
namespace {

// A holder that is leaving counts as gone, since its group is about to be without it.
size_t CountGroupsNotWhole(const ClusterMap& map) {
  absl::flat_hash_set<ServerId> staying;
  for (const ServerInfo& server : map.servers) {
    if (server.alive && !server.leaving) staying.insert(server.id);
  }
  const auto serves = [&](const PrimaryRole& role) {
    return !role.decoding && staying.contains(role.server);
  };
  const auto protects = [&](const BackupRole& role) {
    return role.complete && staying.contains(role.server);
  };
  return std::ranges::count_if(map.groups, [&](const Group& group) {
    return group.stopped || group.loss_accepted || !std::ranges::all_of(group.primaries, serves) ||
           !std::ranges::all_of(group.backups, protects);
  });
}

}  // namespace

absl::Status Readiness::Evaluate(const Facts& facts) {
  if (facts.leaving) return absl::UnavailableError("this server has been told to stop");
  if (facts.map == nullptr) {
    if (facts.awaits_forming) return absl::OkStatus();
    return absl::UnavailableError("no master has taken this server in yet; see its log");
  }
  const ServerInfo* listed = facts.map->FindServer(self_);
  if (listed == nullptr || !listed->alive) {
    return absl::UnavailableError("the map does not list this server as alive");
  }
  if (has_seen_whole_) return absl::OkStatus();
  if (const size_t count = CountGroupsNotWhole(*facts.map); count > 0) {
    return absl::UnavailableError(absl::StrCat("the protection is not whole yet in ", count, " of ",
                                               facts.map->groups.size(),
                                               " groups; see `kvctl status`"));
  }
  has_seen_whole_ = true;
  return absl::OkStatus();
}

}  // namespace thermos

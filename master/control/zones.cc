#include "master/control/zones.h"

#include <algorithm>
#include <map>
#include <set>
#include <string>

#include "absl/strings/str_cat.h"
#include "master/control/membership.h"
#include "master/control/wording.h"
#include "master/placement/roles.h"

namespace thermos {
namespace {

// How many roles of one group the servers can hold, with at most m in each zone.
size_t SafeRoles(const ClusterMap& map, const Roster& roster,
                 const std::vector<ServerId>& servers) {
  std::map<std::string, size_t> roles;
  return std::ranges::count_if(servers, [&](ServerId server) {
    return ++roles[roster.Find(server)->info.zone] <= map.parity_shards();
  });
}

std::string WhyExposed(const ClusterMap& map, const Roster& roster, bool lacks_backups) {
  const size_t m = map.parity_shards();
  const size_t width = map.data_shards() + m;
  const std::string coding = CodingName(map.data_shards(), m);
  if (m == 0) return coding + " has no backups";
  if (const size_t safe = SafeRoles(map, roster, StayingServers(map, roster)); safe < width) {
    return absl::StrCat(coding, " needs ", width, " servers with at most ", m,
                        " in any zone, and the cluster has ", safe, ": add ", width - safe,
                        " in zones that have fewer than ", m);
  }
  if (lacks_backups) return "they have yet to get all their backups again";
  return absl::StrCat("they have more than ", CountOf(m, "role"),
                      " in one zone, until roles have moved; that takes moves=auto, free memory, "
                      "and roles that are not placed by hand");
}

}  // namespace

bool CanSurviveAZone(const ClusterMap& map, const Roster& roster,
                     const std::vector<ServerId>& servers) {
  return SafeRoles(map, roster, servers) >= map.data_shards() + map.parity_shards();
}

v1::ClusterStatus::Zones SurveyZones(const ClusterMap& map, const Roster& roster) {
  std::set<std::string> zones;
  for (const auto& [id, presence] : roster.servers()) {
    if (presence.info.alive) zones.insert(presence.info.zone);
  }
  v1::ClusterStatus::Zones survey;
  if (zones.size() == zones.count("")) {
    survey.set_reason("no server has a --zone");
    return survey;
  }
  survey.set_count(zones.size());

  const auto recent = [&](ServerId server) { return roster.IsRecent(server); };
  const auto zone_of = [&](ServerId server) -> const auto& {
    return roster.Find(server)->info.zone;
  };
  std::set<std::string> fatal;
  size_t exposed = 0;
  bool lacks_backups = false;
  for (const Group& group : map.groups) {
    const int margin = Margin(group, recent);
    bool survives = margin >= 0;
    for (const ServerId holder : Holders(group)) {
      if (!recent(holder)) continue;
      const std::string& zone = zone_of(holder);
      const auto elsewhere = [&](ServerId other) {
        return recent(other) && zone_of(other) != zone;
      };
      if (Margin(group, elsewhere) >= 0) continue;
      survives = false;
      fatal.insert(zone.empty() ? "the servers without a zone" : zone);
    }
    if (survives) continue;
    ++exposed;
    lacks_backups |= margin < static_cast<int>(map.parity_shards());
  }
  survey.set_loss_survived(exposed == 0);
  if (exposed > 0) {
    survey.set_reason(absl::StrCat(
        CountOf(exposed, "group"), " cannot do without ", fatal.size() > 1 ? "one of " : "",
        fatal.empty() ? "any zone" : ListNames({fatal.begin(), fatal.end()}), ", because ",
        WhyExposed(map, roster, lacks_backups)));
  }
  return survey;
}

}  // namespace thermos

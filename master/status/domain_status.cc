#include "master/status/domain_status.h"

#include <algorithm>
#include <functional>
#include <set>
#include <string>
#include <string_view>
#include <utility>

#include "absl/container/flat_hash_map.h"
#include "absl/strings/str_cat.h"
#include "master/membership/membership.h"
#include "master/placement/roles.h"
#include "master/text/wording.h"

namespace thermos {
namespace {

// What failures of one kind of domain would do to the groups, as they are now.
struct Exposure {
  std::set<std::string> domains;          // Those with a live server.
  uint32_t tolerates = kMaxParityShards;  // How many may fail together, in the worst group.
  size_t exposed_groups = 0;              // Those that tolerate none.
  std::set<std::string> fatal;            // The domains that those groups cannot do without.
  bool lacks_backups = false;             // One of those groups lacks a backup.
};

// How much of a group's margin goes with one domain.
struct DomainShare {
  int complete_roles = 0;
  std::string_view domain;
};

using DomainsByServer = absl::flat_hash_map<ServerId, std::string>;

// Largest first. As in Margin, a decoding primary counts only through its backup role.
std::vector<DomainShare> SharesOf(const Group& group, const DomainsByServer& recent) {
  std::vector<DomainShare> shares;
  const auto count = [&](ServerId holder) {
    const auto found = recent.find(holder);
    if (found == recent.end()) return;
    const std::string_view domain = found->second;
    const auto share = std::ranges::find(shares, domain, &DomainShare::domain);
    ++(share != shares.end() ? *share : shares.emplace_back(DomainShare{0, domain})).complete_roles;
  };
  for (const PrimaryRole& primary : group.primaries) {
    if (!primary.decoding) count(primary.server);
  }
  for (const BackupRole& backup : group.backups) {
    if (backup.complete) count(backup.server);
  }
  std::ranges::sort(shares, std::greater(), &DomainShare::complete_roles);
  return shares;
}

Exposure MeasureExposure(DomainKind kind, const ClusterMap& map, const ServerLiveness& liveness) {
  Exposure exposure;
  DomainsByServer recent;
  for (const auto& [id, record] : liveness.servers()) {
    if (record.info.alive) exposure.domains.insert(DomainName(kind, record.info));
    if (liveness.IsRecent(id)) recent[id] = DomainName(kind, record.info);
  }
  for (const Group& group : map.groups) {
    const int margin = Margin(group, [&](ServerId server) { return recent.contains(server); });
    uint32_t tolerates = 0;
    int left = margin;
    for (const DomainShare& share : SharesOf(group, recent)) {
      left -= share.complete_roles;
      if (left >= 0) ++tolerates;
      if (share.complete_roles > margin) exposure.fatal.emplace(share.domain);
    }
    exposure.tolerates = std::min(exposure.tolerates, tolerates);
    if (tolerates > 0) continue;
    ++exposure.exposed_groups;
    exposure.lacks_backups |= std::cmp_less(margin, map.parity_shards());
  }
  return exposure;
}

size_t SafeRolesOn(DomainKind kind, const ClusterMap& map, const ServerLiveness& liveness,
                   const std::vector<ServerId>& ids) {
  std::vector<ServerInfo> servers;
  servers.reserve(ids.size());
  for (const ServerId id : ids) servers.push_back(liveness.Find(id)->info);
  return CountSafeRoles(kind, LocateServers(servers), map.parity_shards());
}

const char* PrepositionOf(DomainKind kind) { return kind == DomainKind::kZone ? " in " : " on "; }

std::string CauseOfExposure(DomainKind kind, const ClusterMap& map, const ServerLiveness& liveness,
                            bool lacks_backups) {
  const size_t m = map.parity_shards();
  const size_t width = map.data_shards() + m;
  const std::string coding = CodingName(map.data_shards(), m);
  const char* const in = PrepositionOf(kind);
  if (m == 0) return coding + " has no backups";
  const size_t safe = SafeRolesOn(kind, map, liveness, StayingServers(map, liveness));
  if (safe < width) {
    return absl::StrCat(coding, " needs ", width, " servers with at most ", m, in, "any ",
                        NounOf(kind), ", and the cluster has ", safe, ": add ", width - safe, in,
                        NounOf(kind), "s that have fewer than ", m);
  }
  if (lacks_backups) return "they have yet to get all their backups again";
  return absl::StrCat("they have more than ", CountOf(m, "role"), in, "one ", NounOf(kind),
                      ", until roles have moved; that takes moves=auto, free memory, "
                      "and roles that are not placed by hand");
}

std::string DescribeExposure(DomainKind kind, const ClusterMap& map, const ServerLiveness& liveness,
                             const Exposure& exposure) {
  const size_t k = map.data_shards();
  const size_t m = map.parity_shards();
  if (exposure.domains.size() == 1 && m > 0) {
    const size_t needed = 1 + (k + m - 1) / m;
    return absl::StrCat(CodingName(k, m), " needs ", CountOf(needed, NounOf(kind)),
                        ", and every server is", PrepositionOf(kind), *exposure.domains.begin());
  }
  const std::vector<std::string> fatal(exposure.fatal.begin(), exposure.fatal.end());
  return absl::StrCat(CountOf(exposure.exposed_groups, "group"), " cannot do without ",
                      fatal.size() > 1 ? "one of " : "",
                      fatal.empty() ? absl::StrCat("any ", NounOf(kind)) : ListNames(fatal),
                      ", because ", CauseOfExposure(kind, map, liveness, exposure.lacks_backups));
}

// Sets the fields that the reports on zones and on machines have in common, and returns how many
// domains may fail.
uint32_t ReportExposure(DomainKind kind, const ClusterMap& map, const ServerLiveness& liveness,
                        auto& report) {
  const Exposure exposure = MeasureExposure(kind, map, liveness);
  report.set_count(exposure.domains.size());
  report.set_loss_survived(exposure.tolerates > 0);
  if (exposure.tolerates == 0) report.set_reason(DescribeExposure(kind, map, liveness, exposure));
  return exposure.tolerates;
}

}  // namespace

const char* NounOf(DomainKind kind) { return kind == DomainKind::kZone ? "zone" : "machine"; }

bool CanSurviveLossOf(DomainKind kind, const ClusterMap& map, const ServerLiveness& liveness,
                      const std::vector<ServerId>& servers) {
  return SafeRolesOn(kind, map, liveness, servers) >= map.data_shards() + map.parity_shards();
}

void AddDomainStatus(const ClusterMap& map, const ServerLiveness& liveness,
                     v1::ClusterStatus& status) {
  v1::ClusterStatus::Machines& machines = *status.mutable_machines();
  machines.set_tolerates(ReportExposure(DomainKind::kMachine, map, liveness, machines));
  const bool has_zones = std::ranges::any_of(liveness.servers(), [](const auto& entry) {
    return entry.second.info.alive && !entry.second.info.zone.empty();
  });
  if (has_zones) {
    ReportExposure(DomainKind::kZone, map, liveness, *status.mutable_zones());
  } else {
    status.mutable_zones()->set_reason("no server has a --zone");
  }
}

}  // namespace thermos

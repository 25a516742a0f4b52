#include "master/placement/roles.h"

#include <algorithm>

namespace thermos {

bool IsPrimary(const Group& group, ServerId server) {
  return std::ranges::count(group.primaries, server, &PrimaryRole::server) > 0;
}

bool HoldsRole(const Group& group, ServerId server) {
  return IsPrimary(group, server) ||
         std::ranges::count(group.backups, server, &BackupRole::server) > 0;
}

bool IsDecoding(const Group& group) {
  return std::ranges::any_of(group.primaries, &PrimaryRole::decoding);
}

std::vector<ServerId> Holders(const Group& group) {
  std::vector<ServerId> holders;
  holders.reserve(group.primaries.size() + group.backups.size());
  for (const PrimaryRole& primary : group.primaries) {
    if (primary.server != ServerId::kNone) holders.push_back(primary.server);
  }
  for (const BackupRole& backup : group.backups) {
    if (!backup.vacant() && !IsPrimary(group, backup.server)) holders.push_back(backup.server);
  }
  return holders;
}

int Margin(const Group& group, ServerFilter counts) {
  int margin = 0;
  for (const PrimaryRole& primary : group.primaries) {
    if (primary.decoding || !counts(primary.server)) --margin;
  }
  for (const BackupRole& backup : group.backups) {
    if (backup.complete && counts(backup.server)) ++margin;
  }
  return margin;
}

}  // namespace thermos

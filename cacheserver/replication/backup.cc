#include "cacheserver/replication/backup.h"

#include <algorithm>

namespace thermos {

Backup::Backup(Resources& resources, const Group& group, ParityRow row)
    : fill_(group.backups[Raw(row)].fill), parity_(resources.pool, resources.coder, row) {
  for (const PrimaryRole& primary : group.primaries) {
    const auto member = static_cast<MemberIndex>(replicas_.size());
    replicas_.push_back(std::make_unique<Replica>(resources, member, primary.epoch));
    if (fill_ == FillId::kFounding) replicas_.back()->StartLog(0, 0);
  }
}

Replica* Backup::Follower(MemberIndex member, Epoch epoch) const {
  Replica* const found = replica(member);
  return found != nullptr && found->filled() && found->epoch() == epoch ? found : nullptr;
}

size_t Backup::replica_bytes() const {
  size_t bytes = 0;
  for (const auto& replica : replicas_) bytes += replica ? replica->store().hot_bytes() : 0;
  return bytes;
}

bool Backup::Tidy(UnixMillis now) {
  return std::ranges::any_of(replicas_,
                             [now](const auto& replica) { return replica && replica->Tidy(now); });
}

}  // namespace thermos

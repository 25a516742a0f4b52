#include "cacheserver/replication/backup.h"

#include <algorithm>

namespace thermos {

Backup::Backup(Resources& resources, const Group& group, const BackupAssignment& assignment)
    : fill_(assignment.fill),
      parity_(resources.pool, resources.coder, assignment.row),
      replicas_(group.primaries.size()) {
  for (uint32_t i = 0; i < replicas_.size(); ++i) {
    if (!assignment.Follows(MemberIndex{i})) continue;
    replicas_[i] = std::make_unique<Replica>(resources, MemberIndex{i}, group.primaries[i].epoch,
                                             assignment.kind);
    if (fill_ == FillId::kFounding) replicas_[i]->StartLog(0, 0);
  }
}

Replica* Backup::Follower(MemberIndex member, Epoch epoch) const {
  Replica* const found = replica(member);
  return found != nullptr && found->filled() && found->epoch() == epoch ? found : nullptr;
}

std::unique_ptr<Replica> Backup::Release(MemberIndex member) {
  std::unique_ptr<Replica>& replica = replicas_[Raw(member)];
  if (replica != nullptr) released_bytes_ += replica->store().hot_bytes();
  return std::move(replica);
}

size_t Backup::replica_bytes() const {
  size_t bytes = 0;
  for (const auto& replica : replicas_) {
    if (replica) bytes += replica->store().hot_bytes() + replica->store().cold_bytes();
  }
  return bytes;
}

void Backup::Tick() {
  for (const auto& replica : replicas_) {
    if (replica) replica->Tick();
  }
}

void Backup::ApplyReceived() {
  for (const auto& replica : replicas_) {
    if (replica) replica->Apply(&parity_);
  }
}

bool Backup::Tidy(UnixMillis now) {
  ApplyReceived();
  return std::ranges::any_of(replicas_,
                             [now](const auto& replica) { return replica && replica->Tidy(now); });
}

}  // namespace thermos

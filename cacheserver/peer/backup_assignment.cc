#include "cacheserver/peer/backup_assignment.h"

namespace thermos {

absl::InlinedVector<BackupAssignment, kMaxParityShards + 2> AssignmentsOf(const Group& group) {
  absl::InlinedVector<BackupAssignment, kMaxParityShards + 2> assignments;
  for (uint32_t row = 0; row < group.backups.size(); ++row) {
    const BackupRole& role = group.backups[row];
    if (role.vacant()) continue;
    assignments.push_back(
        {role.server, AssignmentKind::kBackup, role.fill, ParityRow{row}, {}, role.complete});
  }
  if (const std::optional<Move>& move = group.move) {
    if (move->backup != ServerId::kNone) {
      assignments.push_back({move->backup, AssignmentKind::kBackup, move->fill, move->row});
    }
    if (move->heir != ServerId::kNone) {
      assignments.push_back({move->heir, AssignmentKind::kHeir, move->fill, {}, move->member});
    }
  }
  return assignments;
}

std::optional<BackupAssignment> FindAssignment(const Group& group, ServerId server,
                                               AssignmentKind kind) {
  for (const BackupAssignment& assignment : AssignmentsOf(group)) {
    if (assignment.server == server && assignment.kind == kind) return assignment;
  }
  return std::nullopt;
}

}  // namespace thermos

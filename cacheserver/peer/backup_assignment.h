// The places in a group that a log goes to.
#pragma once

#include <optional>

#include "absl/container/inlined_vector.h"
#include "common/map/cluster_map.h"

namespace thermos {

// In a swap one server has an assignment of each kind.
enum class AssignmentKind { kBackup, kHeir };
inline constexpr AssignmentKind kAssignmentKinds[] = {AssignmentKind::kBackup,
                                                      AssignmentKind::kHeir};

inline AssignmentKind KindOf(bool heir) {
  return heir ? AssignmentKind::kHeir : AssignmentKind::kBackup;
}

// A backup role, or one that a move is about to give to `server`.
struct BackupAssignment {
  ServerId server{};
  AssignmentKind kind{};
  FillId fill{};
  ParityRow row{};                         // Of a backup.
  std::optional<MemberIndex> only_member;  // Of an heir.
  bool complete = false;                   // The assignments of a move are never complete.

  bool Follows(MemberIndex member) const { return only_member.value_or(member) == member; }
  bool operator==(const BackupAssignment&) const = default;
};

// Returns the group's backup roles that are not vacant, and the assignments of its move.
absl::InlinedVector<BackupAssignment, kMaxParityShards + 2> AssignmentsOf(const Group& group);

std::optional<BackupAssignment> FindAssignment(const Group& group, ServerId server,
                                               AssignmentKind kind);

}  // namespace thermos

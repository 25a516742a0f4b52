// The places in a group that a log goes to.
#pragma once

#include <optional>

#include "absl/container/inlined_vector.h"
#include "common/map/cluster_map.h"

namespace thermos {

// In a swap one server has a seat of each kind.
enum class SeatKind { kBackup, kHeir };
inline constexpr SeatKind kSeatKinds[] = {SeatKind::kBackup, SeatKind::kHeir};

inline SeatKind KindOf(bool heir) { return heir ? SeatKind::kHeir : SeatKind::kBackup; }

// A backup role, or one that a move is about to give to `server`.
struct Seat {
  ServerId server{};
  SeatKind kind{};
  FillId fill{};
  ParityRow row{};                         // Of a backup.
  std::optional<MemberIndex> only_member;  // Of an heir.
  bool complete = false;                   // A move's seats never are.

  bool Follows(MemberIndex member) const { return only_member.value_or(member) == member; }
  bool operator==(const Seat&) const = default;
};

// Those that are not vacant.
absl::InlinedVector<Seat, kMaxParityShards + 2> SeatsOf(const Group& group);

std::optional<Seat> FindSeat(const Group& group, ServerId server, SeatKind kind);

}  // namespace thermos

#include "cacheserver/replication/seat.h"

namespace thermos {

absl::InlinedVector<Seat, kMaxParityShards + 2> SeatsOf(const Group& group) {
  absl::InlinedVector<Seat, kMaxParityShards + 2> seats;
  for (uint32_t row = 0; row < group.backups.size(); ++row) {
    const BackupRole& role = group.backups[row];
    if (role.vacant()) continue;
    seats.push_back({role.server, SeatKind::kBackup, role.fill, ParityRow{row}, {}, role.complete});
  }
  if (const std::optional<Move>& move = group.move) {
    if (move->backup != ServerId::kNone) {
      seats.push_back({move->backup, SeatKind::kBackup, move->fill, move->row});
    }
    if (move->heir != ServerId::kNone) {
      seats.push_back({move->heir, SeatKind::kHeir, move->fill, {}, move->member});
    }
  }
  return seats;
}

std::optional<Seat> FindSeat(const Group& group, ServerId server, SeatKind kind) {
  for (const Seat& seat : SeatsOf(group)) {
    if (seat.server == server && seat.kind == kind) return seat;
  }
  return std::nullopt;
}

}  // namespace thermos

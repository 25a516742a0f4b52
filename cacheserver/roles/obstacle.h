// Why a primary cannot run a step now.
#pragma once

#include <algorithm>
#include <span>

#include "cacheserver/partition/admission.h"
#include "cacheserver/partition/keyspaces.h"
#include "cacheserver/roles/server_state.h"
#include "cacheserver/types/page_walk.h"

namespace thermos {

enum class Obstacle {
  kNone,
  kNotPrimary,
  kBehindRefused,
  kRecovering,
  kHandingOver,
  kLeaseLapsed,
  kBackupSilent,
  kMasterSilent,
  kLocked,
  kFullLog,
  kResendDue,
  kClientGone,
  kStopping,
  kReplyRoom,
  kTurnSpent,
  kOutOfReach,
  kAwaitsMemory,
  kMemory,
  kPins,
  kSlowDisk,
  kFailedDisk,
  kDamagedValue
};

// Returns what keeps the primary from running any step, or kNone. `lease_end` is the primary's.
inline Obstacle CheckServing(const ServerState& server, const Primary& primary, bool writes,
                             Instant lease_end, Instant now) {
  if (server.stopping) return Obstacle::kStopping;
  if (!primary.backups_caught_up()) return Obstacle::kRecovering;
  if (primary.handing_over()) return Obstacle::kHandingOver;
  if ((writes || lease_end <= now) && primary.log().commit_point()->follower_silent) {
    return Obstacle::kBackupSilent;
  }
  if (lease_end > now) return Obstacle::kNone;
  return primary.LeaseEnd(Instant::max()) <= now ? Obstacle::kLeaseLapsed : Obstacle::kMasterSilent;
}

// Returns what else keeps the primary from running a step that writes, or kNone.
inline Obstacle CheckLogging(const ServerState& server, const Primary& primary, Instant now) {
  const ReplicatedLog& log = primary.log();
  const DiskGate& disk = server.resources.disk;
  if (disk.failed()) return Obstacle::kFailedDisk;
  if (disk.open_until.load() <= now) return Obstacle::kSlowDisk;
  if (primary.messages().is_full()) return Obstacle::kFullLog;
  if (log.HasRoomForWrite()) return Obstacle::kNone;
  const bool for_disk = log.is_behind_on_disk() && log.Forgettable() < log.Stable();
  return for_disk ? Obstacle::kSlowDisk : Obstacle::kFullLog;
}

inline Obstacle ObstacleOf(Room room) {
  switch (room) {
    case Room::kGranted:
      return Obstacle::kNone;
    case Room::kSoon:
      return Obstacle::kAwaitsMemory;
    case Room::kNone:
      return Obstacle::kMemory;
    case Room::kOverPinLimit:
      break;
  }
  return Obstacle::kPins;
}

inline Traffic TrafficOf(Failure::Kind kind) {
  static_assert(Raw(Traffic::kMoved) + Raw(Failure::Kind::kOutcomeUnknown) ==
                Raw(Traffic::kOutcomeUnknown));
  return static_cast<Traffic>(Raw(Traffic::kMoved) + Raw(kind));
}

// Whether a store that lacks some cold objects can tell all that a step may ask about these keys. A
// buffered step finds out for itself which pages it needs (R24).
inline bool KnowsKeys(Store& store, Access access, const KeyList& keys, UnixMillis now) {
  const auto find = [&](Key key) { return store.FindObject(key); };
  return std::ranges::all_of(keys.all(), [&](Key key) {
    if (key.space == Space::kChannels) return true;
    const std::optional<Object> object = find(key);
    if (!object || object->ExpiredAt(now)) return object && object->expires_at == kErasedAt;
    return HasAny(access, Access::kBuffered) || !object->is_head ||
           object->type != ObjectType::kString || HasAllPages(*object, find);
  });
}

// Whether a step on a decoding primary must wait, because it needs objects that may not be decoded
// yet (R10). After a loss, a step that reads a collection with pages waits for the check, which may
// remove it (R23).
inline bool NeedsDecode(Primary& primary, Access access, const KeyList& keys, UnixMillis now) {
  Store& store = primary.partition().store();
  const auto is_head = [&](Key key) { return store.FindObject(key).value_or(Object()).is_head; };
  return HasAny(access, Access::kErase | Access::kScan) ||
         (HasAny(access, Access::kRead) &&
          (!KnowsKeys(store, access, keys, now) ||
           (primary.partition().needs_check() && std::ranges::any_of(keys.all(), is_head))));
}

}  // namespace thermos

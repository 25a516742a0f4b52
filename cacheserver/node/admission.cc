#include "cacheserver/node/admission.h"

#include <algorithm>

namespace thermos {
namespace {

// A large value is in the log and in a hot extent, and is then sealed at once, which copies it into
// a cold extent or parity, and into the log again.
constexpr size_t kCopiesOfWrite = 4;

// Smaller writes are not worth a change to memory that all threads share. The log's window bounds
// how many are under way.
constexpr size_t kSmallestPromise = 64 * kKiB;

// The packed size of what a step's keys hold now.
struct Present {
  size_t bytes = 0;
  size_t pinned_bytes = 0;
};

Present Measure(const Step& step, Store& store, const KeyHasher& hasher) {
  Present present;
  const bool may_keep_value = step.size.extends || !HasAny(step.access, Access::kGrow);
  if (!may_keep_value && store.pinned_bytes() == 0) return present;
  for (const std::string_view key : step.keys) {
    const std::optional<Entry> entry = store.Find(key, hasher(key));
    if (!entry) continue;
    const Object object = entry->object();
    present.bytes += PackedSize(object);
    if (object.pinned) present.pinned_bytes += PackedSize(object);
  }
  return present;
}

}  // namespace

Room ClaimRoom(const Step& step, Primary& primary, const KeyHasher& hasher, MemoryGuard& memory) {
  const Present present = Measure(step, primary.partition().store(), hasher);
  const size_t bytes = step.size.bytes + (step.size.extends ? present.bytes : 0);
  if ((step.size.pins || present.pinned_bytes > 0) && bytes > present.pinned_bytes &&
      !memory.HasRoomToPin(bytes - present.pinned_bytes)) {
    return Room::kNotToPin;
  }
  if (!HasAny(step.access, Access::kGrow)) {
    return primary.AdmitRewrite(present.bytes) ? Room::kGranted : Room::kInTurn;
  }

  const auto for_each_holder = [&](auto visit) {
    visit(memory);
    for (const Follower& follower : primary.log().followers()) visit(follower.link->memory());
  };
  const size_t needed = kCopiesOfWrite * std::max(bytes, kMinObjectBytes);
  Room room = Room::kGranted;
  for_each_holder([&](auto& holder) {
    if (needed <= holder.room_bytes()) return;
    holder.Want(needed);
    room = std::max(room, needed <= holder.attainable_bytes() ? Room::kSoon : Room::kNone);
  });
  if (room == Room::kGranted && needed >= kSmallestPromise) {
    for_each_holder([needed](auto& holder) { holder.Promise(needed); });
  }
  return room;
}

bool HasRoomToSpare(size_t bytes, const Primary& primary, const MemoryGuard& memory) {
  const size_t needed = kCopiesOfWrite * bytes;
  return needed <= memory.room_bytes() &&
         std::ranges::all_of(primary.log().followers(), [needed](const Follower& follower) {
           return needed <= follower.link->memory().room_bytes();
         });
}

}  // namespace thermos

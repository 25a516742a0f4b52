#include "cacheserver/partition/admission.h"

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
  if (!HasAny(step.access, Access::kExtends | Access::kRewrites) && store.pinned_bytes() == 0)
    return present;
  for (const std::string_view key : step.keys) {
    const std::optional<Entry> entry = store.Find(key, hasher(key));
    if (!entry) continue;
    const Object object = entry->object();
    present.bytes += PackedSize(object);
    if (object.pinned) present.pinned_bytes += PackedSize(object);
  }
  return present;
}

void ForEachHolder(const Primary& primary, MemoryGuard& memory, auto visit) {
  visit(memory);
  for (const Follower& follower : primary.log().followers()) visit(follower.link().memory());
}

Room AskForRoom(size_t bytes, const Primary& primary, MemoryGuard& memory) {
  Room room = Room::kGranted;
  ForEachHolder(primary, memory, [&](auto& holder) {
    if (bytes <= holder.room_bytes()) return;
    holder.Want(bytes);
    room = std::max(room, bytes <= holder.attainable_bytes() ? Room::kSoon : Room::kNone);
  });
  return room;
}

}  // namespace

Room ClaimRoom(const Step& step, Primary& primary, const KeyHasher& hasher, MemoryGuard& memory) {
  const auto may = [&step](Access access) { return HasAny(step.access, access); };
  const Present present = Measure(step, primary.partition().store(), hasher);
  const size_t pinnable =
      step.bytes + (may(Access::kExtends | Access::kRenames) ? present.bytes : 0);
  if ((may(Access::kPins) || present.pinned_bytes > 0) && pinnable > present.pinned_bytes &&
      !memory.HasRoomToPin(pinnable - present.pinned_bytes)) {
    return Room::kNotToPin;
  }

  size_t needed = 0;
  if (may(Access::kGrow)) {
    const size_t bytes = step.bytes + (may(Access::kExtends) ? present.bytes : 0);
    needed = kCopiesOfWrite * std::max(bytes, kMinObjectBytes);
    if (const Room room = AskForRoom(needed, primary, memory); room != Room::kGranted) return room;
  }
  if (may(Access::kRewrites) && !primary.AdmitRewrite(present.bytes)) return Room::kInTurn;
  if (needed >= kSmallestPromise) {
    ForEachHolder(primary, memory, [needed](auto& holder) { holder.Promise(needed); });
  }
  return Room::kGranted;
}

bool HasRoomToSpare(size_t bytes, const Primary& primary, const MemoryGuard& memory) {
  const size_t needed = kCopiesOfWrite * bytes;
  return needed <= memory.room_bytes() &&
         std::ranges::all_of(primary.log().followers(), [needed](const Follower& follower) {
           return needed <= follower.link().memory().room_bytes();
         });
}

}  // namespace thermos

#include "cacheserver/partition/admission.h"

#include <algorithm>

#include "common/base/saturating.h"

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

WriteSize MeasureStep(const Step& step, Store& store, const KeyHasher& hasher) {
  const auto may = [&step](Access access) { return HasAny(step.access, access); };
  const Present present = Measure(step, store, hasher);
  WriteSize size{.rewritten_bytes = may(Access::kRewrites) ? present.bytes : 0};
  if (may(Access::kGrow)) {
    const size_t bytes = step.bytes + (may(Access::kExtends) ? present.bytes : 0);
    size.grown_bytes = std::max(bytes, kMinObjectBytes);
  }
  if (may(Access::kPins) || present.pinned_bytes > 0) {
    const size_t pinnable =
        step.bytes + (may(Access::kExtends | Access::kRenames) ? present.bytes : 0);
    size.newly_pinned_bytes = SaturatingSub(pinnable, present.pinned_bytes);
  }
  return size;
}

WriteSize MeasureWrites(std::span<const Write> writes, Access access, Store& store,
                        const KeyHasher& hasher) {
  size_t bytes = 0;
  size_t pinned_after = 0;
  size_t pinned_before = 0;
  for (const auto& [object, erases] : writes) {
    bytes += erases ? 0 : PackedSize(object);
    pinned_after += !erases && object.pinned ? object.key.size() + object.value.size() : 0;
    if (store.pinned_bytes() == 0) continue;
    const std::optional<Entry> old = store.Find(object.key, hasher(object.key));
    if (old && old->object().pinned) pinned_before += PackedSize(old->object());
  }
  return {HasAny(access, Access::kGrow) ? bytes : 0, HasAny(access, Access::kRewrites) ? bytes : 0,
          SaturatingSub(pinned_after, pinned_before)};
}

Room CheckRoom(const WriteSize& size, const Primary& primary, MemoryGuard& memory) {
  if (size.newly_pinned_bytes > 0 && !memory.HasRoomToPin(size.newly_pinned_bytes)) {
    return Room::kNotToPin;
  }
  if (!primary.MayRewrite(size.rewritten_bytes)) return Room::kInTurn;
  if (size.grown_bytes == 0) return Room::kGranted;
  return AskForRoom(kCopiesOfWrite * size.grown_bytes, primary, memory);
}

Room ClaimRoom(const WriteSize& size, Primary& primary, MemoryGuard& memory) {
  if (const Room room = CheckRoom(size, primary, memory); room != Room::kGranted) return room;
  const size_t needed = kCopiesOfWrite * size.grown_bytes;
  if (size.rewritten_bytes > 0 && !primary.AdmitRewrite(size.rewritten_bytes)) return Room::kInTurn;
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

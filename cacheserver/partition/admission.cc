#include "cacheserver/partition/admission.h"

#include <algorithm>

#include "cacheserver/types/strings.h"
#include "common/base/saturating.h"

namespace thermos {
namespace {

// A large value is in the log and in a hot extent, and is then sealed at once, which copies it into
// a cold extent or parity, and into the log again.
constexpr size_t kCopiesOfWrite = 4;

// A smaller write reserves nothing, since a reservation writes to memory that all threads share.
// The log's window bounds how many such writes are under way.
constexpr size_t kSmallestPromisedBytes = 64 * kKiB;

// A full server must still let keys be renamed, given an expiry or trimmed, which stores cold
// objects again. So a step that adds nothing needs no room, unless it rewrites more than both this
// and a part of the headroom. This is more than any string that has no pages.
constexpr size_t kLeastFreeRewriteBytes = 3 * kMaxUnpagedBytes;

size_t BytesNeeded(const WriteSize& size, const MemoryGuard& memory) {
  const size_t free = std::max(kLeastFreeRewriteBytes, memory.headroom_bytes() / kCopiesOfWrite);
  return kCopiesOfWrite *
         (size.grown_bytes + (size.rewritten_bytes > free ? size.rewritten_bytes : 0));
}

// The packed size of what a step's keys hold now.
struct CurrentSize {
  size_t bytes = 0;
  size_t pinned_bytes = 0;
};

CurrentSize MeasureCurrent(const Step& step, Store& store, const KeyHasher& hasher) {
  CurrentSize current;
  if (!HasAny(step.access, Access::kRewrites) && store.pinned_bytes() == 0) return current;
  for (const Key key : step.keys.all()) {
    const std::optional<Entry> entry = store.Find(key, hasher(key));
    if (!entry) continue;
    const Object object = entry->object();
    current.bytes += RawSize(object);
    if (object.pinned) current.pinned_bytes += PackedSize(object) + PageBytesOf(object);
  }
  return current;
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
  const CurrentSize current = MeasureCurrent(step, store, hasher);
  WriteSize size;
  if (may(Access::kGrow)) {
    size.grown_bytes = std::max(step.bytes, kMinObjectBytes);
  } else if (may(Access::kRewrites)) {
    size.rewritten_bytes = current.bytes;
  }
  if (may(Access::kPins) || current.pinned_bytes > 0) {
    size.newly_pinned_bytes = SaturatingSub(step.bytes, current.pinned_bytes);
  }
  return size;
}

WriteSize MeasureWrites(std::span<const Write> writes, Access access, Store& store,
                        const KeyHasher& hasher) {
  size_t bytes = 0;
  size_t pinned_after = 0;
  for (const auto& [object, erases] : writes) {
    bytes += erases || IsMessage(object) ? 0 : PackedSize(object);
    pinned_after += !erases && object.pinned ? object.key.size() + object.value.size() : 0;
  }
  const bool grows = HasAny(access, Access::kGrow);
  if (pinned_after == 0 && (grows || bytes <= kLeastFreeRewriteBytes)) return {grows ? bytes : 0};

  const std::vector<CollectionId> kept = StoredHeads(writes);
  size_t hot_before = 0;
  size_t pinned_before = 0;
  for (const Write& write : writes) {
    const std::optional<Entry> entry = store.Find(write.object.id(), hasher(write.object.id()));
    if (!entry || entry->cold()) continue;
    const Object old = entry->object();
    const bool drops_pages = old.is_head && !std::ranges::binary_search(kept, Head::Of(old).id);
    hot_before += PackedSize(old);
    if (old.pinned) pinned_before += PackedSize(old) + (drops_pages ? PageBytesOf(old) : 0);
  }
  // A step that only shrinks a collection may still split a page, which must not count as pinning
  // more.
  const bool pins_more = HasAny(access, Access::kGrow | Access::kRenames);
  return {grows ? bytes : 0, pins_more ? SaturatingSub(pinned_after, pinned_before) : 0,
          grows ? 0 : SaturatingSub(bytes, hot_before)};
}

Room CheckRoom(const WriteSize& size, const Primary& primary, MemoryGuard& memory) {
  if (size.newly_pinned_bytes > 0 && !memory.HasRoomToPin(size.newly_pinned_bytes)) {
    return Room::kOverPinLimit;
  }
  const size_t needed = BytesNeeded(size, memory);
  return needed == 0 ? Room::kGranted : AskForRoom(needed, primary, memory);
}

Room ClaimRoom(const WriteSize& size, const Primary& primary, MemoryGuard& memory) {
  if (const Room room = CheckRoom(size, primary, memory); room != Room::kGranted) return room;
  const size_t needed = BytesNeeded(size, memory);
  if (needed >= kSmallestPromisedBytes) {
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

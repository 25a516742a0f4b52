// The store's keys and its hot extents. store_cold.cc has the cold ones.
#include "cacheserver/store/store.h"

#include <glog/logging.h>

#include <algorithm>
#include <cmath>
#include <utility>

namespace thermos {
namespace {

// What one step in the background may handle in some 20 microseconds.
constexpr size_t kObjectsPerStep = 256;
constexpr size_t kBytesPerStep = 128 * kKiB;

constexpr UnixMillis kSparedMillis = 10;

// Writers that outrun Tidy clean for themselves, once half of the hot memory and so many blocks
// are dead.
constexpr size_t kOverdueDeadBlocks = 8;

// Of two objects with one key.
bool HaveSameHeader(const Object& one, const Object& other) {
  return one.value.size() == other.value.size() && one.expires_at == other.expires_at &&
         one.type == other.type && one.pinned == other.pinned && one.is_head == other.is_head;
}

}  // namespace

Store::Store(BlockPool& pool, const KeyHasher& hasher, Cleaner::Score score)
    : pool_(pool), hasher_(hasher), index_(pool, hasher_, extents_), cleaner_(score) {}

Store::~Store() { pool_.AccountPinned(-static_cast<ptrdiff_t>(pinned_bytes())); }

bool Store::HasKeysIn(DatabaseSet databases) const {
  for (; databases != 0; databases &= databases - 1) {
    if (tallies_[std::countr_zero(databases)].count() > 0) return true;
  }
  return false;
}

size_t Store::hot_overdue_bytes() const {
  const Tier& hot = extents_.hot();
  return hot.dead_bytes < pool_.block_bytes() ? 0 : Cleaner::OverdueBytes(hot);
}

Store::Stored Store::Put(const Object& object, KeyHash hash) {
  CHECK(object.key.size() <= kMaxKeyBytes && object.value.size() <= kMaxValueBytes &&
        !object.is_compressed);
  const Tier& hot = extents_.hot();
  if (hot.dead_bytes > std::max(hot.bytes / 2, kOverdueDeadBlocks * pool_.block_bytes())) {
    CleanHot();
  }

  Count(object, 1);
  CountHot(object, 1);
  const IndexCell cell = index_.Find(object.id(), hash);
  if (!cell) return {.entry = Entry(extents_, index_.Insert(hash, AppendHot(object)))};

  const Location old = cell.location();
  if (!old.cold() && TryOverwrite(old, object)) return {.entry = Entry(extents_, cell)};
  cell.set_location(AppendHot(object));
  return {.entry = Entry(extents_, cell), .replaced = MarkDead(old)};
}

bool Store::TryOverwrite(Location old, const Object& object) {
  const Object old_object = extents_.ObjectAt(old);
  // The extent's accounts then stay as they are, and to read them would miss the cache twice.
  if (HaveSameHeader(object, old_object)) {
    Count(old_object, -1);
    CountHot(old_object, -1);
    Pack(object, extents_.Address(old));
    return true;
  }
  Extent& extent = extents_.ExtentOf(old);
  const size_t old_bytes = HotSize(old_object);
  const size_t bytes = HotSize(object);
  const size_t room = old_bytes + (bytes > old_bytes ? extent.GapAt(old.offset() + old_bytes) : 0);
  if (bytes > room || Extent::KindFor(object) != extent.kind) return false;

  Count(old_object, -1);
  CountHot(old_object, -1);
  extent.WriteObject(old.offset(), object);
  extents_.OnWritten(extent, object);
  if (bytes < room) extent.WriteGap(old.offset() + bytes, room - bytes);
  if (bytes < old_bytes) extents_.Release(extent, old_bytes - bytes);
  if (bytes > old_bytes) extents_.Revive(extent, bytes - old_bytes);
  return true;
}

bool Store::TryEdit(const Entry& entry, const Object& changed,
                    absl::FunctionRef<void(char*)> edit) {
  const Object old = entry.object();
  const size_t length_bytes = VarintBytes(old.value.size());
  if (entry.cold() || HotSize(changed) != HotSize(old) || changed.expires_at != old.expires_at ||
      changed.type != old.type || changed.pinned != old.pinned || changed.is_head != old.is_head ||
      VarintBytes(changed.value.size()) != length_bytes || PackedSize(old) == kMinObjectBytes ||
      PackedSize(changed) == kMinObjectBytes) {
    return false;
  }
  Extent& extent = extents_.ExtentOf(entry.location());
  const size_t offset = entry.location().offset();
  char* const value = extent.blocks.data() + (old.value.data() - extent.blocks.data());
  edit(value);
  if (changed.value.size() == old.value.size()) return true;
  const size_t expiry_bytes = old.expires_at != kNeverExpires ? sizeof(UnixMillis) : 0;
  WriteVarint(changed.value.size(), value - old.key.size() - expiry_bytes - length_bytes);
  extent.WriteGap(offset + PackedSize(changed), HotSize(changed) - PackedSize(changed));
  return true;
}

void Store::Erase(const Entry& entry) {
  const Location location = entry.location();
  index_.Erase(entry.cell_);
  MarkDead(location);
}

void Store::SetHidden(std::string_view name, std::string value) {
  const auto stored = hidden_.insert_or_assign(std::string(name), std::move(value)).first;
  if (IsDictionaryName(name)) dictionaries_.Set(name, stored->second);
  if (stored->second.empty()) hidden_.erase(stored);
}

uint32_t Store::Scan(uint32_t position, absl::FunctionRef<void(const Entry&)> visit) {
  return index_.Scan(position, [&](IndexCell cell) { visit(Entry(extents_, cell)); });
}

bool Store::CollectExpired(UnixMillis now, std::vector<OwnedKey>& keys,
                           absl::FunctionRef<bool(Key)> spares) {
  now_ = now;
  Extent* extent = extents_.FirstToExpire(now);
  if (extent == nullptr) return false;

  size_t collected = 0;
  UnixMillis earliest_left = Extent::kEndOfTime;
  extent->ForEachLive([&](size_t, const Object& object, size_t) {
    if (!object.ExpiredAt(now)) {
      if (object.expires_at != kNeverExpires) {
        earliest_left = std::min(earliest_left, object.expires_at);
      }
    } else if (spares(object.id())) {
      earliest_left = std::min(earliest_left, now + kSparedMillis);
    } else {
      keys.emplace_back(object.id());
      ++collected;
    }
    return collected < kObjectsPerStep;
  });
  if (collected < kObjectsPerStep) extents_.SetEarliestExpiry(*extent, earliest_left);
  return true;
}

bool Store::Tidy(UnixMillis now) {
  now_ = now;
  return index_.Resize() || CleanHot();
}

const Extent& Store::ExtentAt(size_t which) const {
  const size_t hot = hot_extent_count();
  return which < hot ? *extents_.hot().all[which] : *extents_.cold().all.at(which - hot);
}

void Store::ForgetExpiries(const Extent& extent) {
  extents_.SetEarliestExpiry(extents_.ExtentOf(extent.LocationAt(0)), Extent::kEndOfTime);
}

void Store::VisitEntries(const Extent& extent, SizedVisitor visit) {
  struct Pending {
    KeyHash hash;
    size_t offset;
    size_t packed_bytes;
  };
  std::array<Pending, kPrefetchKeys> batch;
  size_t count = 0;
  const auto flush = [&] {
    return std::ranges::all_of(
        std::span(batch).first(std::exchange(count, 0)), [&](const Pending& pending) {
          const IndexCell cell = index_.Find(extent.LocationAt(pending.offset), pending.hash);
          CHECK(cell) << "A live object is not in the index";
          return visit(Entry(extents_, cell), pending.packed_bytes);
        });
  };
  extent.ForEachLive([&](size_t offset, const Object& object, size_t packed_bytes) {
    const KeyHash hash = hasher_(object.id());
    index_.PrefetchBucket(hash);
    batch[count++] = {hash, offset, packed_bytes};
    return count < batch.size() || flush();
  });
  flush();
}

Location Store::AppendHot(const Object& object) {
  const size_t bytes = HotSize(object);
  Extent& extent = HotExtentWithRoom(bytes, Extent::KindFor(object));
  const Location location = extents_.Claim(extent, bytes);
  extent.WriteObject(location.offset(), object);
  extents_.OnWritten(extent, object);
  return location;
}

Extent& Store::HotExtentWithRoom(size_t packed_bytes, Extent::Kind kind) {
  const size_t block_bytes = pool_.block_bytes();
  const bool large = packed_bytes * kPartsPerEmptyPart >= 2 * block_bytes;
  Extent*& open = open_[2 * Raw(kind) + (large ? 1 : 0)];
  if (open != nullptr && open->room_bytes() >= packed_bytes) return *open;

  // Each closed extent wastes part of an object, and the open one part of its length. In a store
  // that holds little, about this length makes the sum smallest.
  const auto balanced_bytes = static_cast<size_t>(
      2 * std::sqrt(static_cast<double>(hot_live_bytes()) * static_cast<double>(packed_bytes)));
  const size_t bytes =
      std::clamp(balanced_bytes, packed_bytes, GoodExtentBytes(packed_bytes, block_bytes));
  Extent& extent =
      extents_.Add(pool_.Allocate(BlocksFor(bytes, block_bytes)), /*cold=*/false, now_);
  extent.kind = kind;
  if (kind == Extent::Kind::kHeads) head_extents_.push_back(&extent);
  if (packed_bytes > MaxExtentBytes(block_bytes) / 2) return extent;  // Has it to itself.
  if (open != nullptr) extents_.Trim(*open, block_bytes);
  open = &extent;
  return extent;
}

bool Store::CleanHot() {
  const Tier& hot = extents_.hot();
  if (hot_overdue_bytes() == 0 && hot.half_cleaned == nullptr) return false;

  Extent* victim = nullptr;
  cleaner_.OfferVictims(hot, now_, [&](Extent& best) {
    victim = &best;
    return false;
  });
  extents_.MarkHalfCleaned(*victim);
  std::ranges::replace(open_, victim, nullptr);

  size_t moved_objects = 0;
  size_t moved_bytes = 0;
  size_t end = 0;
  VisitEntries(*victim, [&](const Entry& entry, size_t /*packed_bytes*/) {
    const Object object = entry.object();
    end = entry.location().offset() + HotSize(object);
    entry.cell_.set_location(AppendHot(object));
    moved_bytes += HotSize(object);
    return ++moved_objects < kObjectsPerStep && moved_bytes < kBytesPerStep;
  });
  victim->WriteGap(0, end);
  extents_.Release(*victim, moved_bytes);
  if (victim->live_bytes == 0) RemoveHot(*victim);
  return true;
}

std::optional<ColdPlace> Store::MarkDead(Location location) {
  Extent& extent = extents_.ExtentOf(location);
  const Object object = extents_.ObjectAt(location);
  const size_t bytes = extent.cold ? PackedSize(object) : HotSize(object);
  Count(object, -1);
  extents_.Release(extent, bytes);
  if (extent.cold) {
    extent.dead.MarkDead(location.offset());
    if (extent.live_bytes == 0) empty_cold_.insert(extent.id);
    return ColdPlace{extent.id, location.offset()};
  }
  CountHot(object, -1);
  extent.WriteGap(location.offset(), bytes);
  if (extent.live_bytes == 0) RemoveHot(extent);
  return std::nullopt;
}

void Store::Count(const Object& object, int change) {
  KeyTally& tally = tallies_[Raw(object.space)];
  change > 0 ? tally.Add(object) : tally.Remove(object);
  if (object.is_head) heads_ += change;
  if (object.is_compressed) dictionaries_.Count(object, change);
}

void Store::CountHot(const Object& object, int change) {
  const ptrdiff_t bytes = change * static_cast<ptrdiff_t>(HotSize(object));
  bytes_by_kind_[Raw(Extent::KindFor(object))] += bytes;
  if (object.pinned) pool_.AccountPinned(bytes);
}

void Store::RemoveHot(Extent& extent) {
  std::ranges::replace(open_, &extent, nullptr);
  if (extent.kind == Extent::Kind::kHeads) std::erase(head_extents_, &extent);
  extents_.Remove(extent);
}

}  // namespace thermos

// The store's cold extents.
#include <glog/logging.h>

#include <algorithm>
#include <utility>

#include "cacheserver/store/prefix_finder.h"
#include "cacheserver/store/store.h"
#include "common/base/fixed.h"
#include "common/base/ids.h"

namespace thermos {
namespace {

ColdExtentView ViewOf(const Extent& extent) {
  return {.id = extent.id, .bytes = extent.blocks.view(), .dead = &extent.dead};
}

void XorInto(char* target, std::string_view bytes) {
  size_t done = 0;
  for (; done + sizeof(uint64_t) <= bytes.size(); done += sizeof(uint64_t)) {
    const uint64_t word = LoadFixed<uint64_t>(target + done) ^ LoadFixed<uint64_t>(&bytes[done]);
    std::memcpy(target + done, &word, sizeof word);
  }
  for (; done < bytes.size(); ++done) target[done] = static_cast<char>(target[done] ^ bytes[done]);
}

std::string_view WithoutOuterZeros(std::string_view bytes) {
  constexpr size_t kWord = sizeof(uint64_t);
  while (bytes.size() >= kWord && LoadFixed<uint64_t>(&bytes[bytes.size() - kWord]) == 0) {
    bytes.remove_suffix(kWord);
  }
  while (bytes.size() >= kWord && LoadFixed<uint64_t>(&bytes.front()) == 0) {
    bytes.remove_prefix(kWord);
  }
  while (bytes.ends_with('\0')) bytes.remove_suffix(1);
  while (bytes.starts_with('\0')) bytes.remove_prefix(1);
  return bytes;
}

}  // namespace

// A seal nearly always ends in the middle of a victim, and leaves dead what it took from there. In
// a small partition, counting that would make one seal call for the next, until all was copied.
size_t Store::cold_overdue_bytes() const {
  const Tier& cold = extents_.cold();
  const size_t begun = cold.half_cleaned != nullptr ? cold.half_cleaned->dead_bytes() : 0;
  const size_t overdue = Cleaner::OverdueBytes(cold);
  return overdue - std::min({overdue, begun, pool_.block_bytes()});
}

Store::Sealed Store::Seal(ExtentId id, std::span<const Entry> entries, Encoder encode) {
  CHECK(!entries.empty());
  PrefixFinder finder(pool_.block_bytes());
  std::string encoded;  // The objects that are newly compressed, back to back.
  std::vector<bool> is_encoded;
  for (const Entry& entry : entries) {
    const Object object = entry.object();
    const Object stored = encode(object);
    if (!finder.Offer(PackedSize(stored))) break;
    is_encoded.push_back(stored.is_compressed != object.is_compressed);
    if (is_encoded.back()) AppendPacked(stored, encoded);
  }
  const PrefixFinder::Prefix prefix = finder.Best();
  Extent& extent = AddCold(id, pool_.Allocate(BlocksFor(prefix.bytes, pool_.block_bytes())));

  Sealed sealed{.extent = ViewOf(extent), .count = prefix.count};
  double age_times_bytes = 0;
  const char* next_encoded = encoded.data();
  for (size_t i = 0; i < prefix.count; ++i) {
    const Entry& entry = entries[i];
    const Location from = entry.location();
    const char* const packed = is_encoded[i] ? next_encoded : extents_.Address(from);
    const Object object = Unpack(packed);
    CHECK(!object.pinned && !object.is_head) << "A pinned key or a head is being sealed";
    const size_t bytes = PackedSize(object);
    age_times_bytes += static_cast<double>(now_ - extents_.ExtentOf(from).written_at) * bytes;
    const Location to = extents_.Claim(extent, bytes);
    std::copy_n(packed, bytes, extents_.Address(to));
    if (is_encoded[i]) next_encoded += bytes;
    extents_.OnWritten(extent, object);
    Count(object, 1);
    entry.cell_.set_location(to);
    if (const std::optional<ColdPlace> place = MarkDead(from)) sealed.replaced.push_back(*place);
  }
  extent.written_at -= static_cast<UnixMillis>(age_times_bytes / prefix.bytes);
  std::fill_n(extent.blocks.data() + extent.used_bytes, extent.room_bytes(), 0);
  if (extent.room_bytes() > extent.used_bytes) underfilled_ = id;
  if (!sealed.replaced.empty()) extents_.MarkHalfCleaned(ColdExtent(sealed.replaced.back().extent));
  return sealed;
}

size_t Store::RoomAt(const Entry& entry) const {
  const Extent& extent = extents_.ExtentOf(entry.location());
  const size_t bytes = PackedSize(entry.object());
  const std::string_view rest =
      extent.blocks.view().substr(0, extent.used_bytes).substr(entry.location().offset() + bytes);
  return bytes + (rest.size() < Extent::kGapHeaderBytes ? rest.size() : SealedGapBytes(rest));
}

Store::Difference Store::DifferenceTo(const Entry& entry, const Object& object,
                                      std::string& scratch) const {
  const size_t bytes = PackedSize(object);
  const size_t room = RoomAt(entry);
  CHECK(entry.cold() && bytes <= room && Extent::KindFor(object) == Extent::Kind::kOrdinary);
  scratch.resize(std::min(room, bytes + Extent::kGapHeaderBytes));
  Pack(object, scratch.data());
  Extent::MarkGap(&scratch[bytes], room - bytes);
  XorInto(scratch.data(), {extents_.Address(entry.location()), scratch.size()});
  Difference difference{entry.place(), WithoutOuterZeros(scratch)};
  if (!difference.bytes.empty())
    difference.place.offset += &difference.bytes.front() - scratch.data();
  return difference;
}

void Store::ApplyDifference(const Entry& entry, const Difference& difference) {
  Extent& extent = extents_.ExtentOf(entry.location());
  const size_t old_bytes = PackedSize(entry.object());
  Count(entry.object(), -1);
  XorInto(extent.blocks.data() + difference.place.offset, difference.bytes);
  const Object object = entry.object();
  Count(object, 1);
  extents_.OnWritten(extent, object);
  const size_t bytes = PackedSize(object);
  if (bytes < old_bytes) extents_.Release(extent, old_bytes - bytes);
  if (bytes > old_bytes) extents_.Revive(extent, bytes - old_bytes);
}

bool Store::Decompress(const Entry& entry, std::span<char> value) {
  const Object object = entry.object();
  Dictionary* const dictionary = dictionaries_.FindFor(object);
  if (dictionary != nullptr && dictionary->Decompress(object.value, value)) return true;
  damaged_extent_ = entry.place().extent;
  return false;
}

// Each seal moves objects out of partly dead extents into one with nothing dead, so cleaning ends.
std::vector<Entry> Store::ColdEntriesToClean(UnixMillis now) {
  now_ = now;
  std::vector<Entry> entries;
  if (cold_overdue_bytes() == 0) return entries;

  PrefixFinder finder(pool_.block_bytes());
  bool wants_more = true;
  const auto take = [&](const Extent& victim) {
    VisitEntries(victim, [&](const Entry& entry, size_t packed_bytes) {
      wants_more = finder.Offer(packed_bytes);
      if (wants_more) entries.push_back(entry);
      return wants_more;
    });
    return wants_more;
  };
  cleaner_.OfferVictims(extents_.cold(), now, take);
  // An empty end is not dead, so each remnant of a large extent would keep a block for good.
  const auto underfilled = underfilled_ ? cold_by_id_.find(*underfilled_) : cold_by_id_.end();
  if (wants_more && underfilled != cold_by_id_.end() && underfilled->second->dead_bytes() == 0)
    take(*underfilled->second);
  return entries;
}

std::vector<Entry> Store::LiveEntries(ExtentId id) {
  std::vector<Entry> entries;
  VisitEntries(ColdExtent(id), [&](const Entry& entry, size_t) {
    entries.push_back(entry);
    return true;
  });
  return entries;
}

const Extent* Store::FindCold(ExtentId id) const {
  const auto found = cold_by_id_.find(id);
  return found == cold_by_id_.end() ? nullptr : found->second;
}

std::optional<ColdExtentView> Store::FindExtent(ExtentId id) const {
  const Extent* const extent = FindCold(id);
  return extent != nullptr ? std::optional(ViewOf(*extent)) : std::nullopt;
}

std::optional<ExtentId> Store::AnyEmptyExtent() const {
  if (empty_cold_.empty()) return std::nullopt;
  return *empty_cold_.begin();
}

void Store::DropExtent(ExtentId id) {
  extents_.Remove(ColdExtent(id));
  cold_by_id_.erase(id);
  empty_cold_.erase(id);
}

std::vector<ColdPlace> Store::Adopt(ExtentId id, Blocks blocks, DeadMap dead) {
  Extent& extent = AddCold(id, std::move(blocks));
  extent.dead = std::move(dead);

  std::vector<std::pair<Location, KeyHash>> live;
  ForEachSealed(extent.blocks.view(), [&](size_t offset, const Object& object, size_t bytes) {
    const Location location = extents_.Claim(extent, bytes);
    const size_t live_bytes = extent.dead.IsDead(offset) ? 0 : PackedSize(object);
    if (live_bytes < bytes) extents_.Release(extent, bytes - live_bytes);
    if (live_bytes == 0) return;
    extents_.OnWritten(extent, object);
    Count(object, 1);
    live.emplace_back(location, hasher_(object.id()));
    index_.PrefetchBucket(live.back().second);
  });
  if (live.empty()) empty_cold_.insert(id);

  std::vector<ColdPlace> hidden;
  for (const auto& [location, hash] : live) {
    if (index_.Find(extents_.ObjectAt(location).id(), hash)) {
      hidden.push_back(*MarkDead(location));
    } else {
      index_.Insert(hash, location);
    }
  }
  return hidden;
}

Extent& Store::AddCold(ExtentId id, Blocks blocks) {
  Extent& extent = extents_.Add(std::move(blocks), /*cold=*/true, now_);
  extent.id = id;
  CHECK(cold_by_id_.emplace(id, &extent).second) << "Extent " << id << " is there already";
  return extent;
}

Extent& Store::ColdExtent(ExtentId id) {
  const auto found = cold_by_id_.find(id);
  CHECK(found != cold_by_id_.end()) << "There is no extent " << id;
  return *found->second;
}

}  // namespace thermos

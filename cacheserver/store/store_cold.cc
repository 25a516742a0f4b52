// The store's cold extents.
#include <glog/logging.h>

#include <algorithm>
#include <utility>

#include "cacheserver/store/prefix_finder.h"
#include "cacheserver/store/store.h"
#include "common/base/ids.h"

namespace thermos {
namespace {

ColdExtentView ViewOf(const Extent& extent) {
  return {.id = extent.id, .bytes = extent.blocks.view(), .dead = &extent.dead};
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

Store::Sealed Store::Seal(ExtentId id, std::span<const Entry> entries) {
  CHECK(!entries.empty());
  PrefixFinder finder(pool_.block_bytes());
  for (const Entry& entry : entries) {
    if (!finder.Offer(PackedSize(entry.object()))) break;
  }
  const PrefixFinder::Prefix prefix = finder.Best();
  Extent& extent = AddCold(id, pool_.Allocate(BlocksFor(prefix.bytes, pool_.block_bytes())));

  Sealed sealed{.extent = ViewOf(extent), .count = prefix.count};
  double age_times_bytes = 0;
  for (const Entry& entry : entries.first(prefix.count)) {
    const Location from = entry.location();
    const Object object = entry.object();
    CHECK(!object.pinned && !object.is_head) << "A pinned key or a head is being sealed";
    const size_t bytes = PackedSize(object);
    age_times_bytes += static_cast<double>(now_ - extents_.ExtentOf(from).written_at) * bytes;
    const Location to = extents_.Claim(extent, bytes);
    std::copy_n(extents_.Address(from), bytes, extents_.Address(to));
    extents_.Note(extent, object);
    Count(object, 1);
    entry.cell_.set_location(to);
    if (const std::optional<ColdPlace> place = Kill(from)) sealed.replaced.push_back(*place);
  }
  extent.written_at -= static_cast<UnixMillis>(age_times_bytes / prefix.bytes);
  std::fill_n(extent.blocks.data() + extent.used_bytes, extent.room_bytes(), 0);
  if (extent.room_bytes() > extent.used_bytes) stub_ = id;
  if (!sealed.replaced.empty()) extents_.MarkHalfCleaned(ColdExtent(sealed.replaced.back().extent));
  return sealed;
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
  const auto stub = stub_ ? cold_by_id_.find(*stub_) : cold_by_id_.end();
  if (wants_more && stub != cold_by_id_.end() && stub->second->dead_bytes() == 0)
    take(*stub->second);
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

std::optional<ColdExtentView> Store::FindExtent(ExtentId id) const {
  const auto found = cold_by_id_.find(id);
  if (found == cold_by_id_.end()) return std::nullopt;
  return ViewOf(*found->second);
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
  while (const auto object = TryUnpack(extent.blocks.view().substr(extent.used_bytes))) {
    const size_t bytes = PackedSize(*object);
    const Location location = extents_.Claim(extent, bytes);
    if (extent.dead.IsDead(location.offset())) {
      extents_.Release(extent, bytes);
    } else {
      extents_.Note(extent, *object);
      Count(*object, 1);
      live.emplace_back(location, hasher_(object->id()));
      index_.PrefetchBucket(live.back().second);
    }
  }
  if (live.empty()) empty_cold_.insert(id);

  std::vector<ColdPlace> hidden;
  for (const auto& [location, hash] : live) {
    if (index_.Find(extents_.ObjectAt(location).id(), hash)) {
      hidden.push_back(*Kill(location));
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

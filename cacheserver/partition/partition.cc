#include "cacheserver/partition/partition.h"

#include <glog/logging.h>

#include <algorithm>
#include <utility>

#include "absl/container/fixed_array.h"
#include "cacheserver/log/patch.h"
#include "cacheserver/partition/hidden_objects.h"

namespace thermos {
namespace {

// An extent's id is its primary's epoch and a count, so ids rise and are never used again.
constexpr int kExtentCountBits = 40;

// A smaller value is not worth looking the old one up. The simulator's blocks lower this.
constexpr size_t kSmallestPatchedBytes = 128;
// Applying a patch costs the size of its value, however short its record. So one change in this
// many is logged whole, and a log's length still bounds the time that a restore needs for it.
constexpr size_t kPatchesPerWholeValue = 64;

// A patch costs a loop as much as its whole value does, and only the log's window makes it yield.
constexpr size_t kMaxPatchedBytes = 32 * kMiB;

}  // namespace

Partition::Partition(Resources& resources, PartitionId id, Epoch epoch,
                     std::unique_ptr<Store> store, Catalog catalog)
    : block_bytes_(resources.pool.block_bytes()),
      store_(std::move(store)),
      heat_(*store_, block_bytes_, Raw(resources.self), resources.clock.Now()),
      evictor_(*store_, heat_, resources.clock, ~Raw(resources.self) + Raw(id)),
      stripes_(block_bytes_),
      undecoded_(std::move(catalog)),
      last_extent_(ExtentId{uint64_t{Raw(epoch)} << kExtentCountBits}),
      needs_check_(store_->hidden().contains(kCheckMark)) {
  for (const auto& [extent, absent] : undecoded_) stripes_.Insert(extent, absent.layout);
  std::erase_if(undecoded_,
                [this](const auto& each) { return store_->FindExtent(each.first).has_value(); });
}

std::optional<PatchRecord> Partition::ChoosePatch(const Object& old, const Object& object) {
  const size_t offset_bytes = kPatchesPerWholeValue * object.value.size();
  if (patched_bytes_ >= std::min(offset_bytes, kMaxPatchedBytes)) {
    patched_bytes_ -= std::min(patched_bytes_, offset_bytes);
    return std::nullopt;
  }
  std::optional<PatchRecord> patch = MakePatch(old.value, object, scratch_);
  if (patch) patched_bytes_ += object.value.size();
  return patch;
}

Entry Partition::Put(const Object& object, KeyHash hash, EntryWriter& log) {
  if (object.value.size() >= std::min(kSmallestPatchedBytes, block_bytes_ / 2)) {
    const std::optional<Entry> old = store_->Find(object.id(), hash);
    if (auto patch = old && !old->cold() ? ChoosePatch(old->object(), object) : std::nullopt) {
      log.Write(*patch);
      absl::FixedArray<char, Paging::kPageBytes> copy(PackedSize(patch->object));
      Pack(patch->object, copy.data());
      patch->object = Unpack(copy.data());
      if (scratch_.capacity() > Paging::kPageBytes) std::string().swap(scratch_);
      return PatchEntry(*patch, *old, hash, *store_);
    }
  }
  const Store::Stored stored = store_->Put(log.BeginPut(object), hash);
  log.EndPut(stored.replaced);
  return stored.entry;
}

void Partition::Erase(const Entry& entry, EntryWriter& log) {
  if (entry.cold()) log.Write(DeleteColdRecord{entry.place()});
  log.Write(DeleteHotRecord{entry.object().id()});  // The disk log goes by keys alone.
  store_->Erase(entry);
}

void Partition::SetHidden(std::string_view name, std::string value, EntryWriter& log) {
  log.Write(HiddenRecord{name, value});
  store_->SetHidden(name, std::move(value));
}

bool Partition::SealWarmKeys(double hot_fraction, EntryWriter& log) {
  return Seal(heat_.ChooseToSeal(hot_fraction), log);
}

bool Partition::CleanColdExtents(UnixMillis now, EntryWriter& log) {
  return Seal(store_->ColdEntriesToClean(now), log);
}

bool Partition::MoveExtentDown(EntryWriter& log) {
  const std::optional<ExtentId> highest = stripes_.ExtentToMoveDown();
  return highest && Seal(store_->LiveEntries(*highest), log);
}

// Packing and logging happen in one step, so no write comes between them (R2).
bool Partition::Seal(std::span<const Entry> entries, EntryWriter& log) {
  if (entries.empty()) return false;
  last_extent_ = Next(last_extent_);
  Store::Sealed sealed = store_->Seal(last_extent_, entries);
  log.Write(SealRecord{.extent = last_extent_,
                       .from_hot = sealed.replaced.size() < sealed.count,
                       .layout = stripes_.Place(last_extent_, sealed.extent.bytes),
                       .bytes = sealed.extent.bytes,
                       .dead = sealed.extent.dead->bits(),
                       .replaced = std::move(sealed.replaced)});
  return true;
}

bool Partition::RetireEmptyExtent(EntryWriter& log) {
  const std::optional<ExtentId> id = store_->AnyEmptyExtent();
  if (!id) return false;
  log.Write(RetireRecord{*id, IntactExtent(*id).bytes});
  stripes_.Erase(*id);
  store_->DropExtent(*id);
  return true;
}

void Partition::Adopt(ExtentId id, Blocks blocks, EntryWriter& log) {
  DeadMap dead = std::move(undecoded_.at(id).dead);
  undecoded_.erase(id);
  for (const ColdPlace& hidden : store_->Adopt(id, std::move(blocks), std::move(dead))) {
    log.Write(DeleteColdRecord{hidden});  // Overwritten while it could not be found (R10).
  }
}

void Partition::Abandon(ExtentId id, EntryWriter& log) {
  undecoded_.erase(id);
  stripes_.Erase(id);
  if (!std::exchange(needs_check_, true)) SetHidden(kCheckMark, std::string(kCheckMark), log);
}

void Partition::EndCheck(EntryWriter& log) {
  needs_check_ = false;
  SetHidden(kCheckMark, "", log);
}

bool Partition::IsReclaiming() const {
  return store_->AnyEmptyExtent() || stripes_.ExtentToMoveDown() ||
         HasHidden(*store_, kDroppedHead);
}

std::string_view Partition::FindBlock(const BlockName& name) const {
  const std::optional<ColdExtentView> extent = store_->FindExtent(name.extent);
  if (!extent || name.index >= extent->bytes.size() / block_bytes_) return {};
  return extent->bytes.substr(name.index * block_bytes_, block_bytes_);
}

void Partition::CopyExtent(ExtentId id, EntryWriter& fill) const {
  const ColdExtentView extent = IntactExtent(id);
  fill.Write(SealRecord{.extent = id,
                        .layout = stripes_.layouts().at(id),
                        .bytes = extent.bytes,
                        .dead = extent.dead->bits()});
}

// Damaged bytes would spoil the parity of the other members too. A crash is what parity is for.
ColdExtentView Partition::IntactExtent(ExtentId id) const {
  const ColdExtentView extent = store_->FindExtent(id).value();
  CHECK(stripes_.IsIntact(id, extent.bytes)) << "cold memory has changed; the machine is faulty";
  return extent;
}

}  // namespace thermos

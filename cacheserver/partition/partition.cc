#include "cacheserver/partition/partition.h"

#include <glog/logging.h>

#include <algorithm>
#include <utility>

#include "absl/container/fixed_array.h"
#include "cacheserver/log/patch.h"
#include "cacheserver/partition/hidden_objects.h"
#include "cacheserver/store/value_reader.h"

namespace thermos {
namespace {

// An extent's id is its primary's epoch followed by a count, so ids rise and are never used again.
// A block's version is made in the same way.
constexpr int kExtentCountBits = 40;

// For a smaller value, a patch saves less than finding the old value costs. The simulator's small
// blocks lower this.
constexpr size_t kSmallestPatchedBytes = 128;
// Applying a patch costs the size of its value, however short its record. So one change in this
// many is logged whole, and a log's length still bounds the time that a restore needs for it.
constexpr size_t kPatchesPerWholeValue = 64;

// A patch takes a loop as long as its whole value would, but fills little of the log's window,
// which is what makes writers yield. So a value is also logged whole after this many patched bytes.
constexpr size_t kMaxPatchedBytes = 32 * kMiB;

constexpr std::string_view kChangedMemory = "cold memory has changed; the machine is faulty";

}  // namespace

Partition::Partition(Resources& resources, PartitionId id, Epoch epoch,
                     std::unique_ptr<Store> store, Catalog catalog)
    : block_bytes_(resources.pool.block_bytes()),
      store_(std::move(store)),
      heat_(*store_, block_bytes_, Raw(resources.self), resources.clock.Now()),
      evictor_(*store_, heat_, resources.clock, ~Raw(resources.self) + Raw(id)),
      stripes_(block_bytes_),
      undecoded_(std::move(catalog)),
      first_number_(uint64_t{Raw(epoch)} << kExtentCountBits),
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
      return PatchEntry(*patch, *old, old->object().value, hash, *store_);
    }
  }
  const Store::Stored stored = store_->Put(log.BeginPut(object), hash);
  log.EndPut(stored.replaced);
  return stored.entry;
}

// If only the expiry changes, the compressed value is kept, since compressing it again might give a
// result that does not fit.
Object Partition::EncodeInPlaceOf(const Entry& entry, const Object& object, size_t room) {
  const Object old = entry.object();
  if (old.is_compressed && old.expires_at != object.expires_at &&
      RawValueBytes(old) == object.value.size() &&
      ValueReader(*store_).Read(entry).value_or(Object()).value == object.value) {
    Object same = object;
    same.value = old.value;
    same.is_compressed = true;
    return same;
  }
  // Compressing is wasted on a value that would not fit if it shrank a little more than the old.
  const bool may_fit = 8 * PackedSize(object) * PackedSize(old) <= 9 * RawSize(old) * room;
  return may_fit ? compressor_.Encode(object) : object;
}

bool Partition::TryDelta(const Entry& entry, const Object& object, EntryWriter& log) {
  if (!is_steady_ || Extent::KindFor(object) != Extent::Kind::kOrdinary ||
      object.value.size() > kMaxCompressibleBytes || heat_.IsBusy(entry)) {
    return false;
  }
  const size_t room = store_->RoomAt(entry);
  const Object stored = EncodeInPlaceOf(entry, object, room);
  if (PackedSize(stored) > room) return false;
  // A change in the old bytes would pass into parity, and into the checksum that guards it. The
  // room is checked with what follows it, which says where it ends.
  const ColdPlace place = entry.place();
  const std::string_view extent = store_->ExtentBytesAt(entry);
  SectorChecksums& sectors = SectorsOf(place.extent);
  CHECK(sectors.Match(extent, place.offset, room + Extent::kGapHeaderBytes)) << kChangedMemory;
  // The log goes first, since `object` may view the bytes that change.
  thread_local std::string scratch;
  const Store::Difference difference = store_->DifferenceTo(entry, stored, scratch);
  log.Write(DeltaRecord{stripes_.MakeDelta(difference.place, difference.bytes, first_number_),
                        logs_for_disk_ ? std::optional(object) : std::nullopt});
  store_->ApplyDifference(entry, difference);
  sectors.Update(extent, difference.place.offset, difference.bytes.size());
  return true;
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
  return SealCompressed(heat_.ChooseToSeal(hot_fraction, compressor_.shrink()), log);
}

bool Partition::CompressColdExtents(EntryWriter& log) {
  return SealCompressed(compressor_.EntriesToCompress(), log);
}

bool Partition::UpdateDictionaries(EntryWriter& log) {
  std::optional<Compressor::HiddenWrite> write = compressor_.TakeWrite();
  if (write) SetHidden(write->name, std::move(write->value), log);
  return write || compressor_.ProbeNextExtent();
}

bool Partition::CleanColdExtents(UnixMillis now, EntryWriter& log) {
  return Seal(store_->ColdEntriesToClean(now), log);
}

bool Partition::MoveExtentDown(EntryWriter& log) {
  const std::optional<ExtentId> highest = stripes_.ExtentToMoveDown();
  return highest && Seal(store_->LiveEntries(*highest), log);
}

bool Partition::SealCompressed(std::span<const Entry> entries, EntryWriter& log) {
  size_t bytes_before = 0;
  size_t bytes = 0;
  const bool has_sealed = Seal(entries, log, [&](const Object& object) {
    const Object stored = compressor_.Encode(object);
    bytes_before += PackedSize(object);
    bytes += PackedSize(stored);
    return stored;
  });
  if (has_sealed) compressor_.OnSealed(bytes_before, bytes);
  return has_sealed;
}

// Packing and logging happen in one step, so no write comes between them (R2).
bool Partition::Seal(std::span<const Entry> entries, EntryWriter& log, Store::Encoder encode) {
  if (entries.empty()) return false;
  last_extent_ = Next(last_extent_);
  Store::Sealed sealed = store_->Seal(last_extent_, entries, encode);
  // The new checksums would vouch for whatever has changed in the old extents.
  std::optional<ExtentId> checked;
  for (const ColdPlace& source : sealed.replaced) {
    if (std::exchange(checked, source.extent) != source.extent) IntactExtent(source.extent);
  }
  SealRecord record{.extent = last_extent_,
                    .layout = stripes_.Place(last_extent_, sealed.extent.bytes),
                    .bytes = sealed.extent.bytes,
                    .dead = sealed.extent.dead->bits(),
                    .replaced = std::move(sealed.replaced)};
  std::string outline;
  if (is_steady_ && record.replaced.empty()) {
    record.source = SealSource::kOutline;
    record.bytes = outline = OutlineOf(record.bytes);
  } else if (record.replaced.size() < sealed.count) {
    record.source = SealSource::kHot;
  }
  log.Write(record);
  return true;
}

bool Partition::RetireEmptyExtent(EntryWriter& log) {
  const std::optional<ExtentId> id = store_->AnyEmptyExtent();
  if (!id) return false;
  log.Write(RetireRecord{*id, IntactExtent(*id).bytes});
  stripes_.Erase(*id);
  sectors_.Erase(*id);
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
  if (!extent || name.index >= extent->bytes.size() / block_bytes_ ||
      stripes_.layouts().at(name.extent)[name.index].version != name.version) {
    return {};
  }
  return extent->bytes.substr(name.index * block_bytes_, block_bytes_);
}

void Partition::CopyExtent(ExtentId id, EntryWriter& fill) const {
  const ColdExtentView extent = IntactExtent(id);
  fill.Write(SealRecord{.extent = id,
                        .layout = stripes_.layouts().at(id),
                        .bytes = extent.bytes,
                        .dead = extent.dead->bits()});
}

void Partition::CheckForDamage() {
  const std::optional<ExtentId> id = store_->TakeDamagedExtent();
  if (!id || store_->FindCold(*id) == nullptr) return;
  IntactExtent(*id);
  LOG_EVERY_N(ERROR, 1000) << "a value in extent " << *id
                           << " does not decompress, and is not served";
}

// Crashes if the extent fails its checksums. Damaged bytes would spoil the parity of the other
// members too, whereas parity can rebuild the partition after a crash.
ColdExtentView Partition::IntactExtent(ExtentId id) const {
  const ColdExtentView extent = store_->FindExtent(id).value();
  CHECK(MatchesChecksums(stripes_.layouts().at(id), extent.bytes)) << kChangedMemory;
  return extent;
}

SectorChecksums& Partition::SectorsOf(ExtentId id) {
  SectorChecksums* const sectors = sectors_.Find(id);
  return sectors != nullptr ? *sectors : *sectors_.Add(id, SectorChecksums(IntactExtent(id).bytes));
}

}  // namespace thermos

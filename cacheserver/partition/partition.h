// A partition's data on its primary.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "cacheserver/compression/compressor.h"
#include "cacheserver/heat/evictor.h"
#include "cacheserver/heat/heat_filter.h"
#include "cacheserver/log/record.h"
#include "cacheserver/replication/replica.h"
#include "cacheserver/replication/resources.h"
#include "cacheserver/stripe/sector_checksums.h"
#include "cacheserver/stripe/stripe_table.h"

namespace thermos {

// The store, its heat filter and its stripes. Each change writes the records that make the same
// change on a replica. Not thread-safe.
class Partition {
 public:
  // The extents of `catalog` that `store` lacks have yet to be decoded.
  Partition(Resources& resources, PartitionId id, Epoch epoch, std::unique_ptr<Store> store,
            Catalog catalog);

  Store& store() { return *store_; }
  const Store& store() const { return *store_; }
  HeatFilter& heat() { return heat_; }
  const StripeTable& stripes() const { return stripes_; }
  Compressor& compressor() { return compressor_; }
  const Compressor& compressor() const { return compressor_; }

  // A group is steady while it neither decodes, fills nor moves. Only then does the partition write
  // deltas, and Seals that leave out what the backups have (R25).
  void set_steady(bool is_steady) { is_steady_ = is_steady; }
  // Whether this server, or one that may succeed it, has a disk log.
  void set_logs_for_disk(bool logs_for_disk) { logs_for_disk_ = logs_for_disk; }

  // The size by which eviction goes. A backup can compute the same figure.
  size_t bytes() const { return store_->hot_live_bytes() + store_->cold_bytes(); }

  Evictor& evictor() { return evictor_; }
  // Whether memory of removed keys is still being freed. Until it is, the backups ask for more
  // eviction than they need.
  bool IsReclaiming() const;
  // Whether the partition would be larger than `size` even after the cleaning that is due.
  bool Exceeds(size_t size) const { return bytes() - store_->cold_overdue_bytes() > size; }

  // `object` may view the store's memory.
  Entry Put(const Object& object, KeyHash hash, EntryWriter& log);
  // Overwrites a cold key in its place, and logs the delta. Returns false and changes nothing if
  // that is not possible; call Put then.
  bool TryDelta(const Entry& entry, const Object& object, EntryWriter& log);
  void Erase(const Entry& entry, EntryWriter& log);
  void SetHidden(std::string_view name, std::string value, EntryWriter& log);

  // Bounded steps of background work. Each returns false if it has nothing to do.
  bool SealWarmKeys(double hot_fraction, EntryWriter& log);
  bool CleanColdExtents(UnixMillis now, EntryWriter& log);
  bool MoveExtentDown(EntryWriter& log);
  bool RetireEmptyExtent(EntryWriter& log);
  // These two need every extent to be decoded.
  bool UpdateDictionaries(EntryWriter& log);
  bool CompressColdExtents(EntryWriter& log);

  // Logs an error if a value has failed to decompress. Crashes if its extent also fails its
  // checksums, so that parity mends it.
  void CheckForDamage();

  // The extents still to be decoded.
  const Catalog& undecoded() const { return undecoded_; }
  // Takes in an extent that has been decoded.
  void Adopt(ExtentId id, Blocks blocks, EntryWriter& log);
  // Gives up an extent whose loss was accepted.
  void Abandon(ExtentId id, EntryWriter& log);
  // Whether the partition may have lost a head or some pages, so that CheckPages must run.
  bool needs_check() const { return needs_check_; }
  void EndCheck(EntryWriter& log);

  // Returns the block's bytes, or an empty view if this server lacks that version of it.
  std::string_view FindBlock(const BlockName& name) const;

  // Writes a Seal that gives a new backup the extent as it is now.
  void CopyExtent(ExtentId id, EntryWriter& fill) const;

 private:
  std::optional<PatchRecord> ChoosePatch(const Object& old, const Object& object);
  Object EncodeInPlaceOf(const Entry& entry, const Object& object, size_t room);
  bool Seal(std::span<const Entry> entries, EntryWriter& log,
            Store::Encoder encode = Store::AsItIs);
  bool SealCompressed(std::span<const Entry> entries, EntryWriter& log);
  ColdExtentView IntactExtent(ExtentId id) const;
  SectorChecksums& SectorsOf(ExtentId id);

  const size_t block_bytes_;
  const std::unique_ptr<Store> store_;
  HeatFilter heat_;
  Evictor evictor_;
  StripeTable stripes_;
  ExtentMap<SectorChecksums> sectors_;  // Of the extents that have had a delta here.
  Compressor compressor_{*store_, stripes_, block_bytes_};
  Catalog undecoded_;
  const uint64_t first_number_;  // This epoch's extents and versions have higher ones.
  ExtentId last_extent_{first_number_};
  bool logs_for_disk_ = false;
  bool is_steady_ = false;
  bool needs_check_;
  std::string scratch_;
  // The total size of the values that were patched. Each value that is logged whole lowers it.
  size_t patched_bytes_ = 0;
};

}  // namespace thermos

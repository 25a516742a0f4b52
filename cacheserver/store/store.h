// The keys of one partition: on its primary all of them, on a backup the hot ones.
#pragma once

#include <array>
#include <cstdint>
#include <map>
#include <optional>
#include <set>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/functional/function_ref.h"
#include "cacheserver/store/block_pool.h"
#include "cacheserver/store/cleaner.h"
#include "cacheserver/store/cold_place.h"
#include "cacheserver/store/dictionary_table.h"
#include "cacheserver/store/entry.h"
#include "cacheserver/store/extent_table.h"
#include "cacheserver/store/index.h"
#include "cacheserver/store/key_hasher.h"
#include "cacheserver/store/key_tally.h"
#include "cacheserver/store/object.h"

namespace thermos {

// A sealed extent. Valid until the store next changes.
struct ColdExtentView {
  ExtentId id{};
  std::string_view bytes;  // Whole blocks: objects back to back, then zeros.
  const DeadMap* dead = nullptr;
};

// Objects lie back to back in extents: runs of adjacent blocks, of one block unless large objects
// would leave much of it empty. Hot extents are private to this server. A cold one is the same
// wherever it is, and may hold compressed values, which an Entry shows as they are.
//
// The store has no clock: an expired object stays until it is erased. Its behaviour depends only
// on the calls made and the hasher's seed. Not thread-safe.
class Store {
 public:
  Store(BlockPool& pool, const KeyHasher& hasher, Cleaner::Score score = CleaningScore);
  Store(const Store&) = delete;
  Store& operator=(const Store&) = delete;
  ~Store();

  // Of keys and pages.
  size_t size() const { return index_.size(); }
  const KeyTally& tally(Space space) const { return tallies_[Raw(space)]; }
  bool HasKeysIn(DatabaseSet databases) const;
  bool has_heads() const { return heads_ > 0; }
  // The memory in extents, and what the live objects take of it.
  size_t hot_bytes() const { return extents_.hot().bytes; }
  size_t hot_live_bytes() const { return extents_.hot().live_bytes; }
  size_t cold_bytes() const { return extents_.cold().bytes; }
  size_t cold_live_bytes() const { return extents_.cold().live_bytes; }
  // What the live objects would take if none were compressed.
  size_t raw_bytes() const {
    return hot_live_bytes() + cold_live_bytes() + dictionaries_.saved_bytes();
  }
  size_t index_bytes() const { return index_.bytes(); }
  // Parts of the hot live bytes.
  size_t pinned_bytes() const { return bytes_by_kind_[Raw(Extent::Kind::kPinned)]; }
  size_t sealable_bytes() const { return bytes_by_kind_[Raw(Extent::Kind::kOrdinary)]; }
  // What the cleaner is about to free.
  size_t hot_overdue_bytes() const;
  size_t cold_overdue_bytes() const;

  // Hints for a batch: first PrefetchBucket for all keys, then PrefetchObject, then the work. A
  // good batch has about as many keys as a core can have cache misses under way.
  static constexpr size_t kPrefetchKeys = 32;
  void PrefetchBucket(KeyHash hash) const { index_.PrefetchBucket(hash); }
  void PrefetchObject(KeyHash hash) const { index_.PrefetchObject(hash); }

  // A third round, which pays where values are long.
  bool has_long_values() const { return hot_live_bytes() + cold_live_bytes() > 192 * size(); }
  void PrefetchValue(KeyHash hash) const { index_.PrefetchValue(hash); }

  std::optional<Entry> Find(Key key, KeyHash hash) {
    const IndexCell cell = index_.Find(key, hash);
    if (!cell) return std::nullopt;
    return Entry(extents_, cell);
  }

  std::optional<Entry> Find(Key key) { return Find(key, hasher_(key)); }
  std::optional<Object> FindObject(Key key) {
    const std::optional<Entry> entry = Find(key);
    return entry ? std::optional(entry->object()) : std::nullopt;
  }

  // Fills `value` from a compressed entry. False if that is damaged or its dictionary is missing.
  bool Decompress(const Entry& entry, std::span<char> value);
  // The extent in which Decompress has last failed, if it has since the last call.
  std::optional<ExtentId> TakeDamagedExtent() { return std::exchange(damaged_extent_, {}); }
  DictionaryTable& dictionaries() { return dictionaries_; }
  const DictionaryTable& dictionaries() const { return dictionaries_; }

  // Stores a hot copy of `object`, which must not view this store's memory, nor be compressed.
  struct Stored {
    Entry entry;
    std::optional<ColdPlace> replaced;  // The cold copy that is now dead.
  };
  Stored Put(const Object& object, KeyHash hash);

  // Gives a hot object the new form `changed`, whose value is not read but for its length, if that
  // moves nothing else: then `edit` changes the old value into the new one where it lies.
  bool TryEdit(const Entry& entry, const Object& changed, absl::FunctionRef<void(char*)> edit);
  void Erase(const Entry& entry);

  // Objects that are no keys: no scan or count meets them, and they are always hot. They are few,
  // so they lie on the heap.
  using HiddenObjects = std::map<std::string, std::string, std::less<>>;
  const HiddenObjects& hidden() const { return hidden_; }
  // An empty value removes the object.
  void SetHidden(std::string_view name, std::string value);

  // Visits the keys of one small range of hashes, and returns where the next range starts: 0 after
  // the last. From 0 to 0, each key that is there throughout is visited exactly once, even if the
  // scan goes on in another store with the same hasher. `visit` must not change the store.
  uint32_t Scan(uint32_t position, absl::FunctionRef<void(const Entry&)> visit);

  // Appends the keys of a bounded number of objects that are expired at `now`. Looks only into
  // extents whose earliest expiry has passed. The caller must erase them all before it asks again.
  // Returns false if there was no such extent. A key that `spares` is offered again a little later.
  bool CollectExpired(
      UnixMillis now, std::vector<OwnedKey>& keys,
      absl::FunctionRef<bool(Key)> spares = [](Key) { return false; });

  // One bounded step of resizing the index or of cleaning hot extents. False if there is none.
  bool Tidy(UnixMillis now);

  // Moves a prefix of `entries` (distinct, at least one; hot or cold) into a new cold extent. The
  // prefix is chosen to leave little of the extent empty. `encode` gives an object back, or its
  // compressed form, which is valid until the next call.
  struct Sealed {
    ColdExtentView extent;
    size_t count = 0;                 // The length of the prefix.
    std::vector<ColdPlace> replaced;  // Where those that were cold have been.
  };
  using Encoder = absl::FunctionRef<Object(const Object&)>;
  static Object AsItIs(const Object& object) { return object; }
  Sealed Seal(ExtentId id, std::span<const Entry> entries, Encoder encode = AsItIs);

  // How a cold object is overwritten in place: old bytes XOR new ones, from the first that differs
  // to the last.
  struct Difference {
    ColdPlace place;
    std::string_view bytes;
  };
  // The most that an object can take in the place of this cold one.
  size_t RoomAt(const Entry& entry) const;
  // All of the extent in which the entry lies.
  std::string_view ExtentBytesAt(const Entry& entry) const {
    return extents_.ExtentOf(entry.location()).blocks.view();
  }
  // For a new form of the cold entry that fits there, and is neither pinned nor a head. The result
  // views `scratch`.
  Difference DifferenceTo(const Entry& entry, const Object& object, std::string& scratch) const;
  void ApplyDifference(const Entry& entry, const Difference& difference);

  // The live objects to seal again next, best victims first and enough to fill an extent, if more
  // than a tenth of the cold memory is dead, not counting up to a block in the last victim;
  // otherwise none. Sealing them until there are none always ends.
  std::vector<Entry> ColdEntriesToClean(UnixMillis now);

  std::vector<Entry> LiveEntries(ExtentId id);
  std::optional<ColdExtentView> FindExtent(ExtentId id) const;
  // Null if there is none.
  const Extent* FindCold(ExtentId id) const;

  // A cold extent with nothing live, if there is one. It stays until it is dropped.
  std::optional<ExtentId> AnyEmptyExtent() const;
  void DropExtent(ExtentId id);

  // Takes a decoded extent and indexes the objects that `dead` leaves live. Those whose keys the
  // store has already are marked dead instead, and their places returned.
  std::vector<ColdPlace> Adopt(ExtentId id, Blocks blocks, DeadMap dead);

  // For sampling: the extents, in no order but that the hot ones come first.
  size_t hot_extent_count() const { return extents_.hot().all.size(); }
  size_t extent_count() const { return hot_extent_count() + extents_.cold().all.size(); }
  const Extent& ExtentAt(size_t which) const;
  // Those of the hot ones that hold unpinned heads.
  std::span<const Extent* const> head_extents() const { return head_extents_; }

  // Visits the keys in an extent, with their packed sizes, until `visit` returns false. It must not
  // change the store.
  using SizedVisitor = absl::FunctionRef<bool(const Entry&, size_t packed_bytes)>;
  void VisitEntries(const Extent& extent, SizedVisitor visit);

  // Takes note that none of the live objects in `extent` expires.
  void ForgetExpiries(const Extent& extent);

  // Applies `change` to a bounded number of heat bytes, and returns where to go on: 0 after the
  // last. While the index is being resized, a pass may miss a key or meet it twice.
  size_t SweepHeat(size_t position, const HeatChange& change) {
    return index_.SweepHeat(position, change);
  }

 private:
  // Packs `object` at the end of a hot extent.
  Location AppendHot(const Object& object);
  Extent& HotExtentWithRoom(size_t packed_bytes, Extent::Kind kind);
  // False unless it fits in the place of the hot object `old`, with any gap behind that.
  bool TryOverwrite(Location old, const Object& object);
  bool CleanHot();

  // Returns the place of the object if it was cold.
  std::optional<ColdPlace> MarkDead(Location location);
  void RemoveHot(Extent& extent);
  // Each takes 1 for an object that comes, and -1 for one that goes.
  void Count(const Object& object, int change);
  void CountHot(const Object& object, int change);

  Extent& AddCold(ExtentId id, Blocks blocks);
  Extent& ColdExtent(ExtentId id);

  BlockPool& pool_;
  const KeyHasher hasher_;
  ExtentTable extents_;
  Index index_;
  Cleaner cleaner_;
  std::array<KeyTally, kSpaces> tallies_;
  size_t heads_ = 0;
  HiddenObjects hidden_;
  DictionaryTable dictionaries_;
  std::optional<ExtentId> damaged_extent_;

  // The hot extents that take new objects: small ones, and large ones. Kept apart, a large object
  // never closes a block that still has room for many small ones. There are two of each kind.
  std::array<Extent*, 6> open_{};
  std::array<size_t, 3> bytes_by_kind_{};
  std::vector<const Extent*> head_extents_;

  absl::flat_hash_map<ExtentId, Extent*> cold_by_id_;
  std::set<ExtentId> empty_cold_;
  std::optional<ExtentId> underfilled_;  // The last extent that was sealed less than half full.

  // The time that the owner last told, by which extents are dated.
  UnixMillis now_ = 0;
};

}  // namespace thermos

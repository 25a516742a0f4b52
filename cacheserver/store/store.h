// The keys of one partition: on its primary all of them, on a backup the hot ones.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "absl/functional/function_ref.h"
#include "cacheserver/store/block_pool.h"
#include "cacheserver/store/cold_place.h"
#include "cacheserver/store/object.h"

namespace thermos {

enum class KeyHash : uint64_t {};

// XXH3 with a secret made from a seed. Equal seeds give equal hashes on every server.
class KeyHasher {
 public:
  explicit KeyHasher(uint64_t seed);
  KeyHash operator()(std::string_view key) const;
};

// A key that the store holds. Valid until the store next changes.
class Entry {
 public:
  Object object() const;
  bool cold() const;
  // Only if cold.
  ColdPlace place() const;
  // A byte of the index for the heat filter. 0 for a new key; it stays with the key when that is
  // overwritten or moved.
  uint8_t& heat() const;
};

// A sealed extent. Valid until the store next changes.
struct ColdExtentView {
  ExtentId id{};
  std::string_view bytes;  // Whole blocks: objects back to back, then zeros.
  const DeadMap* dead = nullptr;
};

// Objects lie back to back in extents: runs of adjacent blocks, of one block unless large objects
// would leave much of it empty. Hot extents are private to this server. Cold ones never change.
//
// The store has no clock: an expired object stays until it is erased. Its behaviour depends only
// on the calls made and the hasher's seed. Not thread-safe; its owner's lock guards it.
class Store {
 public:
  Store(BlockPool& pool, const KeyHasher& hasher);

  size_t size() const;
  // The memory in extents, and the packed size of the live objects in them.
  size_t hot_bytes() const;
  size_t hot_live_bytes() const;
  size_t cold_bytes() const;
  size_t cold_live_bytes() const;

  // Hints for a batch: first PrefetchBucket for all keys, then PrefetchObject, then the work.
  void PrefetchBucket(KeyHash hash) const;
  void PrefetchObject(KeyHash hash) const;

  std::optional<Entry> Find(std::string_view key, KeyHash hash);

  // Stores a hot copy of `object`, which must not view this store's memory.
  struct Stored {
    Entry entry;
    std::optional<ColdPlace> replaced;  // The cold copy that is now dead.
  };
  Stored Put(const Object& object, KeyHash hash);

  void Erase(const Entry& entry);

  // Visits the keys of one small range of hashes, and returns where the next range starts: 0 after
  // the last. From 0 to 0, each key that is there throughout is visited exactly once, even if the
  // scan goes on in another store with the same hasher. `visit` must not change the store.
  uint32_t Scan(uint32_t position, absl::FunctionRef<void(const Entry&)> visit);

  // Appends the keys of a bounded number of objects that are expired at `now`. Looks only into
  // extents whose earliest expiry has passed. The caller must erase them all before it asks again.
  // Returns false if there was no such extent.
  bool CollectExpired(UnixMillis now, std::vector<std::string>& keys);

  // One bounded step of resizing the index or of cleaning hot extents. False if there is none.
  bool Tidy(UnixMillis now);

  // Moves a prefix of `entries` (distinct, at least one; hot or cold) into a new cold extent. The
  // prefix is chosen to leave little of the extent empty.
  struct Sealed {
    ColdExtentView extent;
    size_t count = 0;                 // The length of the prefix.
    std::vector<ColdPlace> replaced;  // Where those that were cold have been.
  };
  Sealed Seal(ExtentId id, std::span<const Entry> entries);

  // The live objects to seal again next, best victims first and enough to fill an extent, if more
  // than a tenth of the cold memory is dead; otherwise none. Sealing them until there are none
  // always ends.
  std::vector<Entry> ColdEntriesToClean(UnixMillis now);

  std::vector<Entry> LiveEntries(ExtentId id);
  std::optional<ColdExtentView> FindExtent(ExtentId id) const;

  // A cold extent with nothing live, if there is one. It stays until it is dropped.
  std::optional<ExtentId> AnyEmptyExtent() const;
  void DropExtent(ExtentId id);

  // Takes a decoded extent and indexes the objects that `dead` leaves live. Those whose keys the
  // store has already are marked dead instead, and their places returned.
  std::vector<ColdPlace> Adopt(ExtentId id, Blocks blocks, DeadMap dead);
};

}  // namespace thermos

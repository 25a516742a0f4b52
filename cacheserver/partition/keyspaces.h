// A primary and a replica as one step of a job sees them.
#pragma once

#include <span>

#include "cacheserver/partition/primary.h"
#include "cacheserver/request/buffer.h"
#include "cacheserver/store/value_reader.h"

namespace thermos {

// During a decode nothing may leave the hot set, since a hot object may hide an older cold copy
// (R10). So a buffered step erases a key by storing an object with this expiry, which has long
// passed.
inline constexpr UnixMillis kErasedAt = 1;

// How many calls of Find found their key, and how many did not.
struct Lookups {
  uint32_t hits = 0;
  uint32_t misses = 0;
};

// What is known of a step's first key before the step runs, so that it is hashed and found once.
struct FirstKey {
  // Compares addresses and not bytes, which is faster. A copy of the name does not match.
  bool Is(Key other) const {
    return other.name.data() == key.name.data() && other.name.size() == key.name.size() &&
           other.space == key.space;
  }

  Key key;
  KeyHash hash{};
  std::optional<Entry> entry;  // Set if it has been found, and the store has not changed since.
};

// The keyspace of a primary. All that the step changes becomes one entry of the log when this is
// destroyed.
class PrimaryKeyspace final : public PartitionKeyspace {
 public:
  // If `warming` is not null and has room, a cold key that is read often enough becomes warm. That
  // happens in the destructor, so that no read moves an object.
  PrimaryKeyspace(Primary& primary, FirstKey& first, UnixMillis now, const MemoryGuard* warming)
      : primary_(primary),
        hasher_(primary.resources().hasher),
        first_(first),
        now_(now),
        warming_(warming),
        reader_(primary.partition().store()) {
    set_events(primary.messages().events());
  }
  ~PrimaryKeyspace() {
    if (!to_warm_.empty()) Warm();
  }

  UnixMillis now() const override { return now_; }
  const Paging& paging() const override { return primary_.resources().paging; }
  std::optional<Object> Find(Key key) override { return FindUpTo(key, SIZE_MAX); }
  std::optional<KeyInfo> Peek(Key key) override { return KeyInfo::Of(FindUpTo(key, 0)); }
  // As Find, but a value longer than `value_bytes` may be returned compressed.
  std::optional<Object> FindUpTo(Key key, size_t value_bytes);
  void Release(Key key) override { reader_.Release(key); }
  size_t held_bytes() const override { return reader_.held_bytes(); }
  bool met_damage() const override { return reader_.met_damage(); }
  void Put(const Object& object) override;
  bool IsPinned(Key key) override;
  std::optional<KeyUse> UseOf(Key key) override;
  std::optional<Object> Inspect(Key page) override;
  bool Erase(Key key) override;
  uint32_t Scan(DatabaseSet databases, uint32_t position, Expired expired, ScanValues values,
                absl::FunctionRef<void(const Object&)> visit) override;
  uint32_t ScanStored(uint32_t position, StoredVisitor visit) override;
  size_t Count(Space database) override;
  void Watch(Key key, const std::shared_ptr<const WatchId>& watch) override;
  bool IsWatched(Key key, WatchId watch) override;
  void Observe(const std::shared_ptr<ChangeObserver>& observer) override;

  // From now on, finding a key does not count as a use of it.
  void StopCountingReads() { counts_reads_ = false; }
  // Commits what a step has left in its buffer.
  void Apply(std::span<const Write> writes);
  // The step's entry of the log, which begins with its first change.
  Primary::Change& change();

  Lookups lookups() const { return lookups_; }
  bool wrote() const { return wrote_; }
  // The commit point from which nothing that the step saw or did can be lost (R5).
  LogPosition safe_at() const { return safe_at_; }

 private:
  KeyHash HashOf(Key key) const { return first_.Is(key) ? first_.hash : hasher_(key); }
  std::optional<Entry> FindLive(Key key, KeyHash hash);
  void AddEvent(Key key, std::string_view event) override {
    primary_.messages().AddEvent(key, event);
  }
  void ApplyChanges(std::span<const Write> writes);
  void Warm();
  void PutExactly(const Object& object, KeyHash hash);
  bool IsPinned(Key key, KeyHash hash);
  void DependOn(LogPosition position) { safe_at_ = std::max(safe_at_, position); }

  Primary& primary_;
  const KeyHasher& hasher_;
  FirstKey& first_;
  const UnixMillis now_;
  const MemoryGuard* const warming_;
  ValueReader reader_;
  std::optional<Primary::Change> change_;
  std::vector<OwnedKey> to_warm_;
  size_t bytes_to_warm_ = 0;
  Lookups lookups_;
  bool counts_reads_ = true;
  bool wrote_ = false;
  LogPosition safe_at_ = 0;
};

// The keyspace of a replica. The step must only read, and only keys that the replica has.
class ReplicaKeyspace final : public PartitionKeyspace {
 public:
  ReplicaKeyspace(Store& store, const Paging& paging, UnixMillis now)
      : store_(store), paging_(paging), now_(now) {}

  UnixMillis now() const override { return now_; }
  const Paging& paging() const override { return paging_; }
  std::optional<Object> Find(Key key) override;
  void Put(const Object& object) override;
  bool IsPinned(Key key) override;
  std::optional<KeyUse> UseOf(Key key) override;
  std::optional<Object> Inspect(Key page) override;
  bool Erase(Key key) override;
  uint32_t Scan(DatabaseSet databases, uint32_t position, Expired expired, ScanValues values,
                absl::FunctionRef<void(const Object&)> visit) override;
  uint32_t ScanStored(uint32_t position, StoredVisitor visit) override;
  size_t Count(Space database) override;
  void Watch(Key key, const std::shared_ptr<const WatchId>& watch) override;
  bool IsWatched(Key key, WatchId watch) override;
  void Observe(const std::shared_ptr<ChangeObserver>& observer) override;

 private:
  Store& store_;
  const Paging& paging_;
  const UnixMillis now_;
};

}  // namespace thermos

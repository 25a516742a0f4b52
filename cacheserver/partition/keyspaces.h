// A primary and a replica as one step of a job sees them.
#pragma once

#include <span>

#include "cacheserver/partition/primary.h"
#include "cacheserver/request/buffer.h"

namespace thermos {

// How many calls of Find found their key, and how many did not.
struct Lookups {
  uint32_t hits = 0;
  uint32_t misses = 0;
};

// What is known of a step's first key before the step runs, so that it is hashed and found once.
struct FirstKey {
  // By where it lies, which costs nothing.
  bool Is(std::string_view other) const {
    return other.data() == key.data() && other.size() == key.size();
  }

  std::string_view key;
  KeyHash hash{};
  std::optional<Entry> entry;  // Set if it has been found, and the store has not changed since.
};

// What the step changes becomes one entry of the log when this is destroyed.
class PrimaryKeyspace final : public PartitionKeyspace {
 public:
  // A cold key that is read often enough is replicated again, if there is a `warming` with room.
  PrimaryKeyspace(Primary& primary, const KeyHasher& hasher, FirstKey& first, UnixMillis now,
                  const MemoryGuard* warming)
      : primary_(primary), hasher_(hasher), first_(first), now_(now), warming_(warming) {}

  UnixMillis now() const override { return now_; }
  std::optional<Object> Find(std::string_view key) override;
  void Put(const Object& object) override;
  bool IsPinned(std::string_view key) override;
  bool Unpin(std::string_view key) override;
  bool Erase(std::string_view key) override;
  uint32_t Scan(uint32_t position, Expired expired,
                absl::FunctionRef<void(const Object&)> visit) override;
  size_t Count() override;
  void Watch(std::string_view key, const std::shared_ptr<const WatchId>& watch) override;
  bool IsWatched(std::string_view key, WatchId watch) override;
  void Observe(const std::shared_ptr<ChangeObserver>& observer) override;

  // Commits what a step has left in its buffer.
  void Apply(std::span<const Write> writes);
  // The step's entry of the log, which begins with its first change.
  Primary::Change& change();

  Lookups lookups() const { return lookups_; }
  bool wrote() const { return wrote_; }
  // The commit point from which nothing that the step saw or did can be lost (R5).
  LogPosition safe_at() const { return safe_at_; }

 private:
  KeyHash HashOf(std::string_view key) const { return first_.Is(key) ? first_.hash : hasher_(key); }
  std::optional<Entry> FindLive(std::string_view key, KeyHash hash);
  bool MayWarm(const Object& object);
  void PutExactly(const Object& object, KeyHash hash);
  bool IsPinned(std::string_view key, KeyHash hash);
  void DependOn(LogPosition position) { safe_at_ = std::max(safe_at_, position); }

  Primary& primary_;
  const KeyHasher& hasher_;
  FirstKey& first_;
  const UnixMillis now_;
  const MemoryGuard* const warming_;
  std::optional<Primary::Change> change_;
  Lookups lookups_;
  bool wrote_ = false;
  LogPosition safe_at_ = 0;
};

// For a step that only reads, and only keys that the replica has.
class ReplicaKeyspace final : public PartitionKeyspace {
 public:
  ReplicaKeyspace(Store& store, const KeyHasher& hasher, UnixMillis now)
      : store_(store), hasher_(hasher), now_(now) {}

  UnixMillis now() const override { return now_; }
  std::optional<Object> Find(std::string_view key) override;
  void Put(const Object& object) override;
  bool IsPinned(std::string_view key) override;
  bool Unpin(std::string_view key) override;
  bool Erase(std::string_view key) override;
  uint32_t Scan(uint32_t position, Expired expired,
                absl::FunctionRef<void(const Object&)> visit) override;
  size_t Count() override;
  void Watch(std::string_view key, const std::shared_ptr<const WatchId>& watch) override;
  bool IsWatched(std::string_view key, WatchId watch) override;
  void Observe(const std::shared_ptr<ChangeObserver>& observer) override;

 private:
  Store& store_;
  const KeyHasher& hasher_;
  const UnixMillis now_;
};

}  // namespace thermos

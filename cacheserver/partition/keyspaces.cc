#include "cacheserver/partition/keyspaces.h"

#include <glog/logging.h>

#include <utility>

#include "cacheserver/partition/admission.h"
#include "common/base/limits.h"

namespace thermos {
namespace {

constexpr size_t kWarmedBytesPerStep = 32 * kKiB;

[[noreturn]] void OnlyReadsAreAllowed() {
  LOG(FATAL) << "a step that may run on a backup did more than read its keys";
}

}  // namespace

Primary::Change& PrimaryKeyspace::change() {
  first_.entry.reset();
  if (!change_) change_.emplace(primary_);
  return *change_;
}

std::optional<Entry> PrimaryKeyspace::FindLive(std::string_view key, KeyHash hash) {
  std::optional<Entry> entry =
      first_.entry && first_.Is(key) ? first_.entry : primary_.partition().store().Find(key, hash);
  if (entry && entry->object().ExpiredAt(now_)) {
    // Logged, so that a successor with a slower clock cannot bring it back (R4).
    if (primary_.decoded()) {
      change().Erase(*entry, hash);
      primary_.CountExpiredKeys(1);
    }
    entry.reset();
  }
  DependOn(primary_.SafeAt(hash));
  return entry;
}

std::optional<Object> PrimaryKeyspace::Find(std::string_view key) {
  const KeyHash hash = HashOf(key);
  const std::optional<Entry> entry = FindLive(key, hash);
  ++(entry ? lookups_.hits : lookups_.misses);
  if (!entry) return std::nullopt;
  Partition& partition = primary_.partition();
  if (partition.heat().OnRead(*entry) && MayWarm(entry->object())) {
    change().AllowDelay();
    return partition.Put(entry->object(), hash, change().entry()).object();
  }
  return entry->object();
}

// One step may read any number of keys, and all that it warms goes into one entry of the log, which
// no window bounds (R15). The keys that it leaves cold get their turn at later reads.
bool PrimaryKeyspace::MayWarm(const Object& object) {
  return warming_ != nullptr && primary_.log().HasRoomForWrite() &&
         (!change_ || change_->entry().size() < kWarmedBytesPerStep) &&
         primary_.FitsHotSet(PackedSize(object)) &&
         HasRoomToSpare(PackedSize(object), primary_, *warming_);
}

void PrimaryKeyspace::Put(const Object& object) {
  const KeyHash hash = HashOf(object.key);
  Object kept = object;
  kept.pinned = object.pinned || IsPinned(object.key, hash);
  PutExactly(kept, hash);
}

void PrimaryKeyspace::Apply(std::span<const Write> writes) {
  for (const auto& [object, erases] : writes) {
    if (!erases) {
      PutExactly(object, HashOf(object.key));
    } else if (!Erase(object.key)) {
      primary_.watches().EndWatches(object.key);  // The step made the key and removed it again.
    }
  }
}

bool PrimaryKeyspace::IsPinned(std::string_view key) { return IsPinned(key, HashOf(key)); }

// Pinned keys are hot, so this is right while decoding too.
bool PrimaryKeyspace::IsPinned(std::string_view key, KeyHash hash) {
  Store& store = primary_.partition().store();
  if (store.pinned_bytes() == 0) return false;
  const std::optional<Entry> entry = store.Find(key, hash);
  return entry && entry->object().pinned && !entry->object().ExpiredAt(now_);
}

bool PrimaryKeyspace::Unpin(std::string_view key) {
  const KeyHash hash = HashOf(key);
  const std::optional<Entry> entry = FindLive(key, hash);
  if (!entry) return false;
  Object object = entry->object();
  if (std::exchange(object.pinned, false)) PutExactly(object, hash);
  return true;
}

void PrimaryKeyspace::PutExactly(const Object& object, KeyHash hash) {
  change().Put(object, hash);
  DependOn(primary_.SafeAt(hash));
  wrote_ = true;
}

bool PrimaryKeyspace::Erase(std::string_view key) {
  CHECK(primary_.decoded());
  const KeyHash hash = HashOf(key);
  const std::optional<Entry> entry = FindLive(key, hash);
  if (!entry) return false;
  change().Erase(*entry, hash);
  DependOn(primary_.SafeAt(hash));
  wrote_ = true;
  return true;
}

uint32_t PrimaryKeyspace::Scan(uint32_t position, Expired expired,
                               absl::FunctionRef<void(const Object&)> visit) {
  DependOn(primary_.log().end());
  return primary_.partition().store().Scan(position, [&](const Entry& entry) {
    const Object object = entry.object();
    if (expired == Expired::kVisit || !object.ExpiredAt(now_)) visit(object);
  });
}

size_t PrimaryKeyspace::Count() {
  DependOn(primary_.log().end());
  return primary_.partition().store().size();
}

void PrimaryKeyspace::Watch(std::string_view key, const std::shared_ptr<const WatchId>& watch) {
  FindLive(key, HashOf(key));  // An expiry that has passed already is no change.
  primary_.watches().Add(key, watch);
}

bool PrimaryKeyspace::IsWatched(std::string_view key, WatchId watch) {
  FindLive(key, HashOf(key));  // Removing a key that has expired ends its watches.
  return primary_.watches().Has(key, watch);
}

void PrimaryKeyspace::Observe(const std::shared_ptr<ChangeObserver>& observer) {
  primary_.watches().Add(observer);
}

std::optional<Object> ReplicaKeyspace::Find(std::string_view key) {
  const std::optional<Entry> entry = store_.Find(key, hasher_(key));
  if (!entry || entry->object().ExpiredAt(now_)) return std::nullopt;
  return entry->object();
}

void ReplicaKeyspace::Put(const Object& /*object*/) { OnlyReadsAreAllowed(); }
bool ReplicaKeyspace::IsPinned(std::string_view /*key*/) { OnlyReadsAreAllowed(); }
bool ReplicaKeyspace::Unpin(std::string_view /*key*/) { OnlyReadsAreAllowed(); }
bool ReplicaKeyspace::Erase(std::string_view /*key*/) { OnlyReadsAreAllowed(); }
size_t ReplicaKeyspace::Count() { OnlyReadsAreAllowed(); }

uint32_t ReplicaKeyspace::Scan(uint32_t /*position*/, Expired /*expired*/,
                               absl::FunctionRef<void(const Object&)> /*visit*/) {
  OnlyReadsAreAllowed();
}

void ReplicaKeyspace::Watch(std::string_view /*key*/,
                            const std::shared_ptr<const WatchId>& /*watch*/) {
  OnlyReadsAreAllowed();
}

bool ReplicaKeyspace::IsWatched(std::string_view /*key*/, WatchId /*watch*/) {
  OnlyReadsAreAllowed();
}

void ReplicaKeyspace::Observe(const std::shared_ptr<ChangeObserver>& /*observer*/) {
  OnlyReadsAreAllowed();
}

}  // namespace thermos

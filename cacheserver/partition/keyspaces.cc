#include "cacheserver/partition/keyspaces.h"

#include <glog/logging.h>

#include <utility>

#include "cacheserver/partition/admission.h"
#include "cacheserver/types/page_walk.h"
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
  reader_.OnChange();
  if (!change_) change_.emplace(primary_);
  return *change_;
}

std::optional<Entry> PrimaryKeyspace::FindLive(Key key, KeyHash hash) {
  std::optional<Entry> entry =
      first_.entry && first_.Is(key) ? first_.entry : primary_.partition().store().Find(key, hash);
  if (entry && entry->object().ExpiredAt(now_)) {
    // The removal is logged, so that a successor with a slower clock cannot bring the key back
    // (R4).
    if (primary_.decoded()) {
      if (entry->object().expires_at != kErasedAt) primary_.Notify(key, 'x', "expired");
      change().Erase(*entry, hash);
      primary_.CountExpiredKeys(key.is_page() ? 0 : 1);
    }
    entry.reset();
  }
  if (!key.is_page()) DependOn(primary_.SafeAt(hash));
  return entry;
}

std::optional<Object> PrimaryKeyspace::FindUpTo(Key key, size_t value_bytes) {
  const KeyHash hash = HashOf(key);
  const std::optional<Entry> entry = FindLive(key, hash);
  if (!key.is_page()) ++(entry ? lookups_.hits : lookups_.misses);
  if (!entry && warming_ != nullptr) primary_.Notify(key, 'm', "keymiss");
  if (!entry) return std::nullopt;
  const Object object = entry->object();
  // One step may read any number of keys, and all that it warms goes into one entry of the log,
  // which no window bounds (R15). So the bytes are limited here, and later reads warm the other
  // keys.
  if (counts_reads_ && primary_.partition().heat().OnRead(*entry) && warming_ != nullptr &&
      bytes_to_warm_ < kWarmedBytesPerStep) {
    to_warm_.emplace_back(key);
    bytes_to_warm_ += RawSize(object);
  }
  return object.is_compressed && RawValueBytes(object) <= value_bytes ? reader_.Read(*entry)
                                                                      : object;
}

std::optional<KeyUse> PrimaryKeyspace::UseOf(Key key) {
  const std::optional<Entry> entry = FindLive(key, HashOf(key));
  if (!entry) return std::nullopt;
  const HeatFilter& heat = primary_.partition().heat();
  // Only the nodes of a tree have to be read. The size of any other page is in its header.
  const auto find = [this](Key key) {
    const std::optional<Object> page = primary_.partition().store().FindObject(key);
    return page && page->type == ObjectType::kNode ? Inspect(key) : page;
  };
  const size_t bytes =
      EstimateRawSize(entry->object(), paging(), find, [this](Key page) { Release(page); });
  return KeyUse{heat.IdleAtLeast(*entry), heat.UsesOf(*entry), bytes};
}

std::optional<Object> PrimaryKeyspace::Inspect(Key page) { return reader_.Find(page); }

void PrimaryKeyspace::Warm() {
  Partition& partition = primary_.partition();
  for (const Key key : to_warm_) {
    const KeyHash hash = hasher_(key);
    const std::optional<Entry> entry = partition.store().Find(key, hash);
    if (!entry || !entry->cold()) continue;
    const size_t bytes = RawSize(entry->object());
    if (!primary_.log().HasRoomForWrite() || !primary_.FitsHotSet(bytes) ||
        !HasRoomToSpare(bytes, primary_, *warming_)) {
      continue;
    }
    const std::optional<Object> object = reader_.Read(*entry);
    if (!object) continue;
    change().AllowDelay();
    partition.Put(*object, hash, change().entry());
  }
}

void PrimaryKeyspace::Put(const Object& object) {
  const KeyHash hash = HashOf(object.id());
  NoteTouch(object.id(), /*erases=*/false);
  Object kept = object;
  kept.pinned = object.pinned || (!object.is_page() && IsPinned(object.id(), hash));
  PutExactly(kept, hash);
}

void PrimaryKeyspace::Apply(std::span<const Write> writes) {
  size_t changes = writes.size();
  while (changes > 0 && IsMessage(writes[changes - 1].object)) --changes;
  ApplyChanges(writes.first(changes));
  for (const Write& write : writes.subspan(changes)) {
    primary_.messages().Add(write.object);
    wrote_ = true;
  }
}

void PrimaryKeyspace::ApplyChanges(std::span<const Write> writes) {
  if (writes.empty()) return;
  // A head can move to another key only in a step that changes at least two keys.
  if (writes.size() > 1 && !writes[1].object.is_page()) change().KeepPagesOf(StoredHeads(writes));
  for (const auto& [object, erases] : writes) {
    const Key key = object.id();
    if (!erases) {
      // The log entry has the changed pages, so a head that is unchanged need not be logged.
      const bool has_pages =
          object.is_head && writes.back().object.is_page() && !writes.back().erases;
      if (!has_pages || !change().Touch(object, HashOf(key))) PutExactly(object, HashOf(key));
    } else if (!primary_.decoded()) {
      PutExactly({.key = key.name, .expires_at = kErasedAt, .space = key.space}, HashOf(key));
    } else if (!Erase(key)) {
      primary_.watches().EndWatches(key);  // The step made the key and removed it again.
    }
  }
}

bool PrimaryKeyspace::IsPinned(Key key) { return IsPinned(key, HashOf(key)); }

// Pinned keys are hot, so this is right while decoding too.
bool PrimaryKeyspace::IsPinned(Key key, KeyHash hash) {
  Store& store = primary_.partition().store();
  if (store.pinned_bytes() == 0) return false;
  const std::optional<Entry> entry = store.Find(key, hash);
  return entry && entry->object().pinned && !entry->object().ExpiredAt(now_);
}

void PrimaryKeyspace::PutExactly(const Object& object, KeyHash hash) {
  if (met_damage()) return;
  change().Put(object, hash);
  DependOn(change().entry().start() + 1);
  wrote_ = true;
}

bool PrimaryKeyspace::Erase(Key key) {
  CHECK(primary_.decoded());
  const KeyHash hash = HashOf(key);
  const std::optional<Entry> entry = FindLive(key, hash);
  if (!entry || met_damage()) return false;
  NoteTouch(key, /*erases=*/true);
  change().Erase(*entry, hash);
  DependOn(change().entry().start() + 1);
  wrote_ = true;
  return true;
}

uint32_t PrimaryKeyspace::Scan(DatabaseSet databases, uint32_t position, Expired expired,
                               ScanValues values, absl::FunctionRef<void(const Object&)> visit) {
  DependOn(primary_.log().end());
  Store& store = primary_.partition().store();
  if (!store.HasKeysIn(databases)) return 0;
  return store.Scan(position, [&](const Entry& entry) {
    const Object object = entry.object();
    if (!Includes(databases, object.space)) return;
    if (expired == Expired::kSkip && object.ExpiredAt(now_)) return;
    if (values == ScanValues::kNo) return visit(object);
    if (const std::optional<Object> raw = reader_.Read(entry)) {
      visit(*raw);
      reader_.Release(raw->id());
    }
  });
}

uint32_t PrimaryKeyspace::ScanStored(uint32_t position, StoredVisitor visit) {
  DependOn(primary_.log().end());
  return primary_.partition().store().Scan(position, [&](const Entry& entry) {
    if (const Object object = entry.object(); !object.ExpiredAt(now_)) visit(object, entry.cold());
  });
}

size_t PrimaryKeyspace::Count(Space database) {
  DependOn(primary_.log().end());
  return primary_.partition().store().tally(database).count();
}

void PrimaryKeyspace::Watch(Key key, const std::shared_ptr<const WatchId>& watch) {
  FindLive(key, HashOf(key));  // An expiry that has passed already is no change.
  primary_.watches().Add(key, watch);
}

bool PrimaryKeyspace::IsWatched(Key key, WatchId watch) {
  FindLive(key, HashOf(key));  // Removing a key that has expired ends its watches.
  return primary_.watches().Has(key, watch);
}

void PrimaryKeyspace::Observe(const std::shared_ptr<ChangeObserver>& observer) {
  primary_.watches().Add(observer);
}

std::optional<Object> ReplicaKeyspace::Find(Key key) {
  const std::optional<Object> object = store_.FindObject(key);
  return object && object->ExpiredAt(now_) ? std::nullopt : object;
}

void ReplicaKeyspace::Put(const Object& /*object*/) { OnlyReadsAreAllowed(); }
bool ReplicaKeyspace::IsPinned(Key /*key*/) { OnlyReadsAreAllowed(); }
std::optional<KeyUse> ReplicaKeyspace::UseOf(Key /*key*/) { OnlyReadsAreAllowed(); }
std::optional<Object> ReplicaKeyspace::Inspect(Key page) { return Find(page); }
bool ReplicaKeyspace::Erase(Key /*key*/) { OnlyReadsAreAllowed(); }
size_t ReplicaKeyspace::Count(Space /*database*/) { OnlyReadsAreAllowed(); }

uint32_t ReplicaKeyspace::Scan(DatabaseSet /*databases*/, uint32_t /*position*/,
                               Expired /*expired*/, ScanValues /*values*/,
                               absl::FunctionRef<void(const Object&)> /*visit*/) {
  OnlyReadsAreAllowed();
}

uint32_t ReplicaKeyspace::ScanStored(uint32_t /*position*/, StoredVisitor /*visit*/) {
  OnlyReadsAreAllowed();
}

void ReplicaKeyspace::Watch(Key /*key*/, const std::shared_ptr<const WatchId>& /*watch*/) {
  OnlyReadsAreAllowed();
}

bool ReplicaKeyspace::IsWatched(Key /*key*/, WatchId /*watch*/) { OnlyReadsAreAllowed(); }

void ReplicaKeyspace::Observe(const std::shared_ptr<ChangeObserver>& /*observer*/) {
  OnlyReadsAreAllowed();
}

}  // namespace thermos

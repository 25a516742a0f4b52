// How a primary changes its keys, and frees the pages of the heads that go.

#include <algorithm>
#include <utility>

#include "cacheserver/partition/hidden_objects.h"
#include "cacheserver/partition/keyspaces.h"
#include "cacheserver/partition/primary.h"
#include "cacheserver/store/value_reader.h"
#include "cacheserver/types/page_walk.h"

namespace thermos {
namespace {

// The most log that may be delayed. It is a small part of the narrowest window, so that no write
// waits for room behind it.
constexpr size_t kMaxDelayedBytes = 8 * kKiB;

// Erasing this many pages takes a loop some tens of microseconds. The simulator's small blocks
// lower the number.
size_t ErasedPagesPerChange(size_t block_bytes) { return std::max<size_t>(block_bytes / 128, 2); }

}  // namespace

Primary::Change::Change(Primary& primary) : primary_(primary), entry_(primary.log_.buffer()) {}

Primary::Change::~Change() {
  const bool logged = entry_->size() > 0;
  entry_.reset();
  ReplicatedLog& log = primary_.log_;
  const bool waits = may_wait_ && !is_visible_ && log.end() - log.committed() < kMaxDelayedBytes;
  if (logged && !waits) log.Publish();
  if (logged) primary_.messages_.AwaitLog(log.end());
  primary_.PublishKeyCounts(changed_);
  primary_.waiters_.AfterChanges();
}

// Heads are always hot, so they are found during a decode too.
void Primary::Change::Put(const Object& object, KeyHash hash) {
  Partition& partition = primary_.partition_;
  const std::optional<Entry> entry = partition.store().Find(object.id(), hash);
  std::string note;
  if (entry && partition.store().has_heads()) {
    const Object old = entry->object();
    const bool stays = old.is_head && object.is_head && Head::Of(old).id == Head::Of(object).id;
    if (!stays) note = NoteIfDropped(old);
  }
  if (!entry && object.expires_at != kErasedAt && primary_.decoded()) {
    primary_.Notify(object.id(), 'n', "new");
  }
  BeforeChange(object.id(), hash);
  const bool stays_cold = entry && entry->cold() &&
                          !partition.heat().HasRoom(primary_.hot_fraction_) &&
                          partition.TryDelta(*entry, object, *entry_);
  if (stays_cold) primary_.resources_.activity.upkeep.Add(Upkeep::kDeltas);
  partition.heat().OnWrite(stays_cold ? *entry : partition.Put(object, hash, *entry_));
  if (!note.empty()) DropPages(std::move(note));
}

bool Primary::Change::Touch(const Object& object, KeyHash hash) {
  const std::optional<Entry> entry = primary_.partition_.store().Find(object.id(), hash);
  if (!entry || entry->object() != object) return false;
  BeforeChange(object.id(), hash);
  primary_.partition_.heat().OnWrite(*entry);
  return true;
}

void Primary::Change::Erase(const Entry& entry, KeyHash hash) {
  std::string note = NoteIfDropped(entry.object());
  BeforeChange(entry.object().id(), hash);
  primary_.partition_.Erase(entry, *entry_);
  if (!note.empty()) DropPages(std::move(note));
}

std::string Primary::Change::NoteIfDropped(const Object& old) const {
  if (!old.is_head || std::ranges::binary_search(kept_, Head::Of(old).id)) return {};
  return std::string(1, static_cast<char>(old.type)).append(old.value);
}

void Primary::Change::DropPages(std::string note) {
  if (primary_.decoded() && ErasePages(DroppedHeadIn(note))) return;
  const std::string name = kDroppedHead + note.substr(1, sizeof(CollectionId));
  primary_.partition_.SetHidden(name, std::move(note), *entry_);
}

// A page is erased after the pages below it. So the next call, or a successor, can still reach all
// that are left.
bool Primary::Change::ErasePages(const Object& head) {
  Store& store = primary_.partition_.store();
  const Resources& resources = primary_.resources_;
  const size_t most = ErasedPagesPerChange(resources.pool.block_bytes());
  // Only nodes name other pages, so no other is worth decompressing.
  ValueReader reader(store);
  const auto find = [&](Key page) -> std::optional<Object> {
    const std::optional<Entry> entry = store.Find(page);
    if (!entry) return std::nullopt;
    return entry->object().type == ObjectType::kNode ? reader.Read(*entry) : entry->object();
  };
  return WalkPages(head, find, [&](const Object& page) {
    if (erased_pages_ >= most) return false;
    ++erased_pages_;
    const KeyHash hash = resources.hasher(page.id());
    Erase(store.Find(page.id(), hash).value(), hash);
    return true;
  });
}

bool Primary::FreeDroppedPages(Change& change) {
  const Store& store = partition_.store();
  if (!HasHidden(store, kDroppedHead)) return false;
  const auto note = store.hidden().lower_bound(std::string_view(&kDroppedHead, 1));
  if (change.ErasePages(DroppedHeadIn(note->second)))
    partition_.SetHidden(note->first, "", change.entry());
  return true;
}

// A page needs only the observers to be told. Locks, waiters and SafeAt go by its head, which
// changes with it.
void Primary::Change::BeforeChange(Key key, KeyHash hash) {
  primary_.watches_.BeforeChange(key, hash, primary_.partition_.store());
  if (key.is_page()) return;
  is_visible_ = true;
  changed_ |= OnlyDatabase(key.space);
  // The commit point moves by whole entries, so any position inside this one stands for its end.
  primary_.last_writes_[LastWriteSlot(hash)] = entry_->start() + 1;
  primary_.waiters_.BeforeChange(key);
  if (!primary_.locks_.empty()) primary_.locks_.EndHoldersOf(hash);
}

}  // namespace thermos

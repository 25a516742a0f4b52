#include "cacheserver/replication/replica.h"

#include <glog/logging.h>

#include <algorithm>
#include <utility>

#include "absl/container/inlined_vector.h"
#include "cacheserver/log/patch.h"

namespace thermos {

Replica::Replica(Resources& resources, MemberIndex member, Epoch epoch, AssignmentKind kind)
    : resources_(resources),
      member_(member),
      keeps_cold_keys_(kind == AssignmentKind::kHeir),
      epoch_(epoch),
      store_(std::make_unique<Store>(resources.pool, resources.hasher)) {}

void Replica::Receive(LogPosition position, std::string_view bytes) {
  log_.Merge(position, bytes);
  std::string_view rest = log_.From(received_);
  while (TakeEntry(rest)) received_ = log_.end() - rest.size();
}

void Replica::Apply(ParityTable* parity) {
  if (received_ <= applied_) return;
  absl::InlinedVector<HashedPut, Store::kPrefetchKeys> puts;
  const auto flush = [&] {
    Apply(puts);
    puts.clear();
  };
  const auto take = [&](const auto& record) {
    if constexpr (requires { record.object; }) {
      puts.push_back({record, resources_.hasher(record.object.id())});
      store_->PrefetchBucket(puts.back().hash);
      if (puts.size() == Store::kPrefetchKeys) flush();
    } else {
      flush();
      Apply(record, parity);
    }
  };
  std::string_view entries = log_.From(applied_);
  while (std::optional<std::string_view> records = TakeEntry(entries)) {
    while (!records->empty()) {
      const std::optional<Record> record = TakeRecord(*records);
      CHECK(record) << "the log is malformed after position " << applied_;
      std::visit(take, *record);
    }
  }
  flush();
  applied_ = received_;
}

void Replica::Apply(std::span<const HashedPut> puts) {
  for (const HashedPut& each : puts) store_->PrefetchObject(each.hash);
  // In a loop of their own, the cache misses on the bitmaps overlap.
  for (const HashedPut& each : puts) {
    const auto* const put = std::get_if<PutRecord>(&each.record);
    if (put != nullptr && put->replaced) MarkDead(*put->replaced);
  }
  for (const auto& [record, hash] : puts) {
    if (const auto* const put = std::get_if<PutRecord>(&record)) {
      store_->Put(put->object, hash);
      continue;
    }
    // A fill may have yet to send the key, and then sends it with this change made.
    CHECK(ApplyPatch(std::get<PatchRecord>(record), hash, *store_) || !filled_)
        << "a patch does not fit this backup's copy of its key";
  }
}

void Replica::Apply(const DeleteHotRecord& erase, ParityTable* /*parity*/) { Forget(erase.key); }

void Replica::Apply(const DeleteColdRecord& erase, ParityTable* /*parity*/) {
  MarkDead(erase.place);
}

void Replica::Apply(const SealRecord& seal, ParityTable* parity) {
  const auto [added, is_new] =
      catalog_.emplace(seal.extent, AbsentExtent{seal.layout, DeadMap(seal.dead)});
  CHECK(is_new) << "extent " << seal.extent << " is sealed twice";
  cold_bytes_ += seal.layout.size() * resources_.pool.block_bytes();

  for (const ColdPlace& place : seal.replaced) MarkDead(place);
  if (seal.from_hot) ForgetHotCopies(seal.bytes, added->second.dead);
  if (keeps_cold_keys_) {
    Adopt(seal);
  } else if (parity != nullptr) {
    parity->Add(member_, seal.extent, seal.layout, seal.bytes);
  }
}

void Replica::Adopt(const SealRecord& seal) {
  Blocks blocks = resources_.pool.Allocate(seal.layout.size());
  CHECK_EQ(blocks.size(), seal.bytes.size());
  seal.bytes.copy(blocks.data(), blocks.size());
  CHECK(store_->Adopt(seal.extent, std::move(blocks), DeadMap(seal.dead)).empty())
      << "a key has two live copies";
}

void Replica::Apply(const RetireRecord& retire, ParityTable* parity) {
  const auto extent = catalog_.extract(retire.extent);
  CHECK(extent || !filled_) << "extent " << retire.extent << " is retired but was never sealed";
  if (!extent) return;
  cold_bytes_ -= extent.mapped().layout.size() * resources_.pool.block_bytes();
  if (keeps_cold_keys_) {
    store_->DropExtent(retire.extent);
  } else if (parity != nullptr) {
    parity->Remove(member_, retire.extent, extent.mapped().layout, retire.bytes);
  }
}

void Replica::Apply(const HiddenRecord& hidden, ParityTable* /*parity*/) {
  store_->SetHidden(hidden.name, std::string(hidden.value));
}

void Replica::ForgetHotCopies(std::string_view sealed, const DeadMap& dead) {
  absl::InlinedVector<std::pair<Key, KeyHash>, Store::kPrefetchKeys> keys;
  const auto flush = [&] {
    for (const auto& [key, hash] : keys) store_->PrefetchObject(hash);
    for (const auto& [key, hash] : keys) {
      if (const std::optional<Entry> entry = store_->Find(key, hash)) store_->Erase(*entry);
    }
    keys.clear();
  };
  size_t offset = 0;
  while (const std::optional<Object> object = TryUnpack(sealed.substr(offset))) {
    if (!dead.IsDead(offset)) {
      store_->PrefetchBucket(
          keys.emplace_back(object->id(), resources_.hasher(object->id())).second);
      if (keys.size() == Store::kPrefetchKeys) flush();
    }
    offset += PackedSize(*object);
  }
  flush();
}

void Replica::Forget(Key key) {
  if (const std::optional<Entry> entry = store_->Find(key, resources_.hasher(key)))
    store_->Erase(*entry);
}

// A fill sends each extent with its bitmap of that moment, so it may skip news of one yet to come.
void Replica::MarkDead(const ColdPlace& place) {
  const auto extent = catalog_.find(place.extent);
  if (extent == catalog_.end()) {
    CHECK(!filled_) << "extent " << place.extent << " was never sealed";
    return;
  }
  extent->second.dead.MarkDead(place.offset);
  if (keeps_cold_keys_)
    Forget(Unpack(&store_->FindExtent(place.extent)->bytes.at(place.offset)).id());
}

void Replica::Trim(LogPosition stable) { log_.DropBefore(std::min({stable, applied_, received_})); }

void Replica::StartLog(LogPosition start, LogPosition applied) {
  filled_ = true;
  log_ = LogBuffer(start);
  received_ = start;
  applied_ = applied;
}

void Replica::Fence(Epoch epoch, Instant leased_until) {
  epoch_ = epoch;
  leased_until_ = std::max(leased_until_, leased_until);
  log_.DropFrom(received_);
}

Replica::Inheritance Replica::TakeState() && {
  CHECK_EQ(applied_, received_);
  log_.DropFrom(received_);
  return {std::move(store_), std::move(catalog_), std::move(log_)};
}

}  // namespace thermos

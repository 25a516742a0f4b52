#include "cacheserver/replication/replica.h"

#include <glog/logging.h>

#include <algorithm>
#include <utility>

#include "absl/container/inlined_vector.h"
#include "cacheserver/log/patch.h"
#include "common/base/prefetch.h"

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
  absl::InlinedVector<Delta, Store::kPrefetchKeys> deltas;  // They commute with the puts.
  const auto flush = [&] {
    Apply(puts);
    puts.clear();
    Apply(deltas, parity);
    deltas.clear();
  };
  const auto take = [&](const auto& record) {
    if constexpr (requires { record.object; }) {
      puts.push_back({record, resources_.hasher(record.object.id())});
      store_->PrefetchBucket(puts.back().hash);
      if (puts.size() == Store::kPrefetchKeys) flush();
    } else if constexpr (requires { record.delta; }) {
      deltas.push_back(record.delta);
      catalog_.Prefetch(record.delta.place.extent);
      if (deltas.size() == Store::kPrefetchKeys) flush();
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
  for (size_t i = 0; store_->has_long_values() && i < puts.size(); ++i)
    store_->PrefetchValue(puts[i].hash);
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

void Replica::Apply(const DeleteHotRecord& erase, ParityTable* /*parity*/) { EraseKey(erase.key); }

void Replica::Apply(const DeleteColdRecord& erase, ParityTable* /*parity*/) {
  MarkDead(erase.place);
}

void Replica::Apply(const SealRecord& seal, ParityTable* parity) {
  CHECK(catalog_.Add(seal.extent, {seal.layout, DeadMap(seal.dead)}))
      << "extent " << seal.extent << " is sealed twice";
  cold_bytes_ += seal.layout.size() * resources_.pool.block_bytes();

  for (const ColdPlace& place : seal.replaced) MarkDead(place);
  if (seal.source == SealSource::kHot)
    TakeHotCopies(seal.bytes, [](const Object&, const Object&) {});
  const bool is_outline = seal.source == SealSource::kOutline;
  const std::string blocks = is_outline ? BlocksFromHotCopies(seal) : "";
  if (keeps_cold_keys_) {
    Adopt(seal);
  } else if (parity != nullptr) {
    parity->Add(member_, seal.extent, seal.layout,
                is_outline ? std::string_view(blocks) : seal.bytes);
  }
}

std::string Replica::BlocksFromHotCopies(const SealRecord& seal) {
  CHECK(filled_ && !keeps_cold_keys_) << "a Seal leaves out what this server may lack (R25)";
  const size_t block_bytes = resources_.pool.block_bytes();
  std::string blocks;
  blocks.reserve(seal.layout.size() * block_bytes);
  TakeHotCopies(seal.bytes, [&blocks](const Object& listed, const Object& copy) {
    AppendPacked(listed.is_compressed ? listed : copy, blocks);
  });
  blocks.resize(seal.layout.size() * block_bytes);
  CHECK(MatchesChecksums(seal.layout, blocks))
      << "this backup's hot copies are not what was sealed in extent " << seal.extent;
  return blocks;
}

Layout& Replica::LayoutFor(const Delta& delta) {
  CHECK(filled_ && !keeps_cold_keys_) << "a delta has come during a fill or a move (R25)";
  AbsentExtent* const extent = CHECK_NOTNULL(catalog_.Find(delta.place.extent));
  Prefetch(extent, sizeof(Layout));
  return extent->layout;
}

void Replica::Apply(std::span<const Delta> deltas, ParityTable* parity) {
  absl::InlinedVector<std::pair<const Delta&, Layout*>, Store::kPrefetchKeys> placed;
  for (const Delta& delta : deltas) placed.emplace_back(delta, &LayoutFor(delta));
  if (parity != nullptr) {
    for (const auto& [delta, layout] : placed) parity->PrefetchStripe(*layout, delta);
    for (const auto& [delta, layout] : placed) parity->PrefetchParity(*layout, delta);
  }
  for (const auto& [delta, layout] : placed) {
    delta.ApplyTo(*layout, resources_.pool.block_bytes());
    if (parity != nullptr) parity->ApplyDelta(member_, *layout, delta);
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
  const AbsentExtent* const extent = catalog_.Find(retire.extent);
  CHECK(extent || !filled_) << "extent " << retire.extent << " is retired but was never sealed";
  if (!extent) return;
  cold_bytes_ -= extent->layout.size() * resources_.pool.block_bytes();
  if (keeps_cold_keys_) {
    store_->DropExtent(retire.extent);
  } else if (parity != nullptr) {
    parity->Remove(member_, retire.extent, extent->layout, retire.bytes);
  }
  catalog_.Erase(retire.extent);
}

void Replica::Apply(const HiddenRecord& hidden, ParityTable* /*parity*/) {
  store_->SetHidden(hidden.name, std::string(hidden.value));
}

void Replica::TakeHotCopies(std::string_view listed, CopyVisitor visit) {
  absl::InlinedVector<std::pair<Object, KeyHash>, Store::kPrefetchKeys> batch;
  const auto flush = [&] {
    for (const auto& [object, hash] : batch) store_->PrefetchObject(hash);
    for (const auto& [object, hash] : batch) {
      const std::optional<Entry> entry = store_->Find(object.id(), hash);
      if (!entry) continue;
      visit(object, entry->object());
      store_->Erase(*entry);
    }
    batch.clear();
  };
  ForEachSealed(listed, [&](size_t /*offset*/, const Object& object, size_t /*bytes*/) {
    store_->PrefetchBucket(batch.emplace_back(object, resources_.hasher(object.id())).second);
    if (batch.size() == Store::kPrefetchKeys) flush();
  });
  flush();
}

void Replica::EraseKey(Key key) {
  if (const std::optional<Entry> entry = store_->Find(key)) store_->Erase(*entry);
}

// A fill sends each extent with its bitmap of that moment, so it may skip news of one yet to come.
void Replica::MarkDead(const ColdPlace& place) {
  AbsentExtent* const extent = catalog_.Find(place.extent);
  if (extent == nullptr) {
    CHECK(!filled_) << "extent " << place.extent << " was never sealed";
    return;
  }
  extent->dead.MarkDead(place.offset);
  if (keeps_cold_keys_)
    EraseKey(Unpack(&store_->FindExtent(place.extent)->bytes.at(place.offset)).id());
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
  return {std::move(store_), std::move(catalog_).TakeAll(), std::move(log_)};
}

}  // namespace thermos

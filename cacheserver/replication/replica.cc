#include "cacheserver/replication/replica.h"

#include <glog/logging.h>

#include <algorithm>
#include <utility>

namespace thermos {

Replica::Replica(Resources& resources, MemberIndex member, Epoch epoch, SeatKind kind)
    : resources_(resources),
      member_(member),
      keeps_cold_keys_(kind == SeatKind::kHeir),
      epoch_(epoch),
      store_(std::make_unique<Store>(resources.pool, resources.hasher)) {}

void Replica::Receive(LogPosition position, std::string_view bytes) {
  log_.Merge(position, bytes);
  std::string_view rest = log_.From(received_);
  while (TakeEntry(rest)) received_ = log_.end() - rest.size();
}

void Replica::Apply(ParityTable* parity) {
  if (received_ <= applied_) return;
  std::string_view entries = log_.From(applied_);
  while (std::optional<std::string_view> records = TakeEntry(entries)) {
    while (!records->empty()) {
      const std::optional<Record> record = TakeRecord(*records);
      CHECK(record) << "the log is malformed after position " << applied_;
      std::visit([&](const auto& each) { Apply(each, parity); }, *record);
    }
  }
  applied_ = received_;
}

void Replica::Apply(const PutRecord& put, ParityTable* /*parity*/) {
  if (put.replaced) MarkDead(*put.replaced);
  store_->Put(put.object, resources_.hasher(put.object.key));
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
  if (seal.from_hot) {
    size_t offset = 0;
    while (const std::optional<Object> object = TryUnpack(seal.bytes.substr(offset))) {
      if (!added->second.dead.IsDead(offset)) Forget(object->key);
      offset += PackedSize(*object);
    }
  }
  if (keeps_cold_keys_) {
    Adopt(seal);
  } else if (parity != nullptr) {
    parity->Add(member_, seal.extent, seal.layout, seal.bytes);
  }
}

void Replica::Adopt(const SealRecord& seal) {
  Blocks blocks = resources_.pool.Allocate(seal.layout.size());
  CHECK_EQ(blocks.size(), seal.bytes.size());
  std::ranges::copy(seal.bytes, blocks.data());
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

void Replica::Forget(std::string_view key) {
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
    Forget(Unpack(&store_->FindExtent(place.extent)->bytes.at(place.offset)).key);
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

bool Replica::Tidy(UnixMillis now) {
  log_.Shrink();
  return store_->Tidy(now);
}

Replica::Inheritance Replica::Bequeath() && {
  CHECK_EQ(applied_, received_);
  log_.DropFrom(received_);
  return {std::move(store_), std::move(catalog_), std::move(log_)};
}

}  // namespace thermos

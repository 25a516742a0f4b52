// What a peer last said of its memory, and what this server's writers want of it.
#pragma once

#include <atomic>
#include <cstddef>

#include "cacheserver/memory/eviction_exchange.h"
#include "cacheserver/memory/memory_guard.h"
#include "common/base/saturating.h"

namespace thermos {

// To a write, it is what MemoryGuard is for this server. Thread-safe, and lock-free but for the
// news of eviction.
class PeerMemory {
 public:
  void OnOffer(const MemoryOffer& offer) {
    room_bytes_.store(offer.room_bytes, std::memory_order_relaxed);
    attainable_bytes_.store(offer.attainable_bytes, std::memory_order_relaxed);
  }

  size_t room_bytes() const { return room_bytes_; }
  size_t attainable_bytes() const { return attainable_bytes_; }

  // Holds until the next offer.
  void Promise(size_t bytes) { room_bytes_ = SaturatingSub(room_bytes_, bytes); }
  void Want(size_t bytes) { demand_.Raise(bytes); }
  Demand& demand() { return demand_; }

  EvictionExchange& eviction() { return eviction_; }

 private:
  std::atomic<size_t> room_bytes_ = MemoryOffer::kUnlimited;
  std::atomic<size_t> attainable_bytes_ = MemoryOffer::kUnlimited;
  Demand demand_;
  EvictionExchange eviction_;
};

}  // namespace thermos

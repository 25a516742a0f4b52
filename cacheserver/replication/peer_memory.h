// What a peer last said of its memory, and what this server's writers want of it.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "cacheserver/replication/memory_guard.h"
#include "common/base/beyond.h"

namespace thermos {

// To a write, it is what MemoryGuard is for this server. Thread-safe and lock-free.
class PeerMemory {
 public:
  void OnOffer(const MemoryOffer& offer) {
    room_bytes_ = offer.room_bytes;
    attainable_bytes_ = offer.attainable_bytes;
    partition_bytes_ = offer.partition_bytes;
    if (offer.plea != 0 && plea_.exchange(offer.plea) != offer.plea) pleads_ = true;
  }

  size_t room_bytes() const { return room_bytes_; }
  size_t attainable_bytes() const { return attainable_bytes_; }
  size_t partition_bytes() const { return partition_bytes_; }
  // Whether there has been a new plea since the last call.
  bool TakePlea() { return pleads_.exchange(false); }

  // Holds until the next offer.
  void Promise(size_t bytes) { room_bytes_ = Beyond(room_bytes_, bytes); }
  void Want(size_t bytes) { demand_.Raise(bytes); }
  Demand& demand() { return demand_; }

 private:
  std::atomic<size_t> room_bytes_ = MemoryOffer::kUnlimited;
  std::atomic<size_t> attainable_bytes_ = MemoryOffer::kUnlimited;
  std::atomic<size_t> partition_bytes_ = MemoryOffer::kUnlimited;
  std::atomic<uint32_t> plea_ = 0;
  std::atomic<bool> pleads_ = false;
  Demand demand_;
};

}  // namespace thermos

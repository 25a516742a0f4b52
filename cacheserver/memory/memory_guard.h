// Keeps a server inside its memory limit (R15).
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "cacheserver/store/block_pool.h"

namespace thermos {

// What a server's memory allows the primaries that write to it: its own, and those that it backs.
struct MemoryOffer {
  static constexpr size_t kUnlimited = SIZE_MAX;

  size_t room_bytes = kUnlimited;        // The most that a write may take now.
  size_t attainable_bytes = kUnlimited;  // A write that needs more would wait in vain.

  bool operator==(const MemoryOffer&) const = default;
};

// The most that anyone has asked for since it was last taken. Thread-safe.
class Demand {
 public:
  void Raise(size_t bytes) {
    size_t seen = bytes_;
    while (seen < bytes && !bytes_.compare_exchange_weak(seen, bytes)) {
    }
  }
  bool pending() const { return bytes_ > 0; }
  size_t Take() { return pending() ? bytes_.exchange(0) : 0; }

 private:
  std::atomic<size_t> bytes_ = 0;
};

// Divides the limit, from the top down:
//
//   | headroom, 1/16: the cleaner's parity, and writes under way
//   | the reserve for recoveries. It can be lent (see ReserveLoan), with half of the headroom.
//   +-- from here up it is short, and writes that need memory wait or fail
//   | a step, 1/32
//   +-- from here up, keys are evicted
//   | blocks, indexes, and whatever else is resident
//
// Thread-safe and lock-free.
class MemoryGuard {
 public:
  // What the planner has worked out.
  struct Plan {
    size_t reserve_bytes = 0;
    size_t lent_bytes = 0;     // Of the reserve, and then of the first step of the headroom.
    size_t rebuilt_bytes = 0;  // What decodes have taken of their part of the reserve.
    // The largest write that waits, and the part of the room that smaller ones must leave for it.
    size_t wanted_bytes = 0;
    size_t earmarked_bytes = 0;
    // As in MemoryOffer.
    size_t attainable_bytes = MemoryOffer::kUnlimited;
    size_t evictable_bytes = 0;
    bool recovering = false;
    bool overdrawn = false;
    bool room_for_two_decodes = true;
  };

  MemoryGuard(const BlockPool& pool, size_t limit_bytes);

  // Whatever is resident beyond the pool's memory counts against the limit too. Its spare blocks do
  // not, or the first few megabytes that are evicted would seem to free nothing.
  void OnResidentBytes(size_t bytes);
  // That part, and the same without its brief peaks.
  size_t overhead_bytes() const { return overhead_bytes_; }
  size_t lasting_overhead_bytes() const { return lasting_overhead_bytes_; }

  // Writes that need more memory are held up, here and by this server's primaries elsewhere.
  bool Short() const { return TakenBytes() >= short_at_bytes_; }
  // It is short, or a write has lately lacked room.
  bool Pressed() const { return Short() || wanted_bytes_ > 0; }
  // Fills may go a step further, so that a full cluster can replace a server. In a recovery, that
  // is the step that is lent to writes.
  bool HasRoomForCopy() const { return TakenBytes() < copies_stop_at_bytes_; }
  // Some of what a recovery needs is taken, and eviction is winning it back. No decode begins.
  bool Overdrawn() const { return overdrawn_; }
  // Whether a whole decode fits, beside what earlier ones still hold.
  bool HasRoomForDecode() const { return TakenBytes() + rebuilt_bytes_ < short_at_bytes_; }
  size_t rebuilt_bytes() const { return rebuilt_bytes_; }
  // The reserve is for one decode. Another needs room of its own.
  bool HasRoomForTwoDecodes() const { return room_for_two_decodes_; }
  // This server acknowledges no more log.
  bool Exhausted() const { return pool_.used_bytes() > limit_bytes_; }

  // Pinned keys may take a quarter of the limit.
  bool HasRoomToPin(size_t bytes) const { return pool_.pinned_bytes() + bytes <= limit_bytes_ / 4; }

  // For a write, as in MemoryOffer. One that fits and is large calls Promise; one that does not,
  // Want.
  size_t room_bytes() const;
  size_t attainable_bytes() const { return attainable_bytes_; }
  void Promise(size_t bytes) { promised_bytes_ += bytes; }
  void Want(size_t bytes);
  // Call each tick: by then the pool or the resident size shows what was promised.
  void ForgetPromises() { promised_bytes_ = 0; }

  MemoryOffer offer() const { return {room_bytes(), attainable_bytes_}; }
  // For a new role. Its fill takes a server past the mark for evicting as writes do, and so makes
  // its own room.
  size_t RoomForRoles() const;

  // For the planner.
  void Adopt(const Plan& plan);
  size_t TakeWanted() { return demand_.Take(); }
  // What is left below the mark for being short, earmarked or not.
  size_t FreeBytes() const;
  // From the mark for evicting to that for being short.
  size_t step_bytes() const { return limit_bytes_ / 32; }
  size_t headroom_bytes() const { return 2 * step_bytes(); }
  bool IsShortWith(size_t reserve_bytes, size_t extra_bytes = 0) const {
    return TakenBytes() >= ShortAtBytes(reserve_bytes) + extra_bytes;
  }
  size_t EvictAtBytes(size_t reserve_bytes) const;
  // The most that is evicted for one write: half of what can be used.
  size_t MostAttainableBytes() const;

 private:
  size_t TakenBytes() const { return pool_.used_bytes() + overhead_bytes_; }
  size_t ShortAtBytes(size_t reserve_bytes) const;

  const BlockPool& pool_;
  const size_t limit_bytes_;
  std::atomic<size_t> overhead_bytes_ = 0;
  std::atomic<size_t> lasting_overhead_bytes_ = 0;
  std::atomic<size_t> promised_bytes_ = 0;
  Demand demand_;

  std::atomic<size_t> short_at_bytes_ = 0;
  std::atomic<size_t> copies_stop_at_bytes_ = 0;
  std::atomic<size_t> rebuilt_bytes_ = 0;
  std::atomic<size_t> wanted_bytes_ = 0;
  std::atomic<size_t> earmarked_bytes_ = 0;
  std::atomic<size_t> attainable_bytes_ = 0;
  std::atomic<size_t> evictable_bytes_ = 0;
  std::atomic<bool> overdrawn_ = false;
  std::atomic<bool> room_for_two_decodes_ = true;
};

}  // namespace thermos

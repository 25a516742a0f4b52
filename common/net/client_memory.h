// Counts and limits the memory that a server holds for its clients: requests, transactions and
// replies.
#pragma once

#include <algorithm>
#include <atomic>
#include <functional>

#include "common/base/limits.h"
#include "common/net/scheduler.h"

namespace thermos::net {

// Clients share a pool, whose last quarter is only for clients that hold at most kLittleBytes.
// Beside the pool is a reserve, which one client at a time may use instead. The reserve ensures
// that the largest request fits, and that clients which each hold half a request cannot deadlock.
// Thread-safe and lock-free.
class ClientMemory {
 public:
  // What a client may hold without counting as large.
  static constexpr size_t kLittleBytes = 256 * kKiB;
  // A large client that neither sends nor reads for this long is disconnected if others lack room.
  static constexpr Duration kPatience = std::chrono::seconds(10);
  // No request waits for room longer than this.
  static constexpr Duration kLongestWait = std::chrono::minutes(1);

  // For a process with this --max_memory. docs/memory.md states the sizes too.
  explicit ClientMemory(size_t max_memory);

  size_t pool_bytes() const { return pool_bytes_; }
  // The largest request or reply. Two of this size do not always fit at once.
  size_t largest_bytes() const { return reserve_bytes_ - kMiB; }

  size_t held_bytes() const { return pooled_ + reserved_; }
  bool HasRoom() const { return pooled_.load(std::memory_order_relaxed) < pool_bytes_; }
  // How much input a client may read, and how large its replies may be, before it must ask for
  // room. So short requests are served however full the pool is.
  size_t allowance_bytes() const { return HasRoom() ? 64 * kKiB : kLeastAllowanceBytes; }
  // The time at which a request that has waited for room since `began` is refused. That time moves
  // on whenever a large client frees its memory, because room is then likely to come.
  Instant EndOfWait(Instant began) const {
    return std::min(began + kLongestWait, std::max(began, drained_at_.load()) + kPatience);
  }
  // Whether a client has lacked room in the last second.
  bool IsContended(Instant now) const { return now < contended_until_.load(); }

 private:
  friend class ClientCharge;

  static constexpr size_t kLeastAllowanceBytes = 4 * kKiB;

  const size_t pool_bytes_;
  const size_t reserve_bytes_;
  std::atomic<size_t> pooled_ = 0;
  std::atomic<size_t> reserved_ = 0;  // 0 while the reserve is free.
  std::atomic<Instant> contended_until_{};
  std::atomic<Instant> drained_at_{};  // When a large client last became small.
};

// The bytes that one client holds of a ClientMemory. Not thread-safe.
class ClientCharge {
 public:
  ClientCharge(ClientMemory& memory, const Clock& clock) : memory_(memory), clock_(clock) {}
  ClientCharge(const ClientCharge&) = delete;
  ClientCharge& operator=(const ClientCharge&) = delete;
  ~ClientCharge() { Change(0); }

  // A large client can starve others, so its connection watches it for stalls and calls Set
  // regularly.
  bool is_large() const { return bytes_ > ClientMemory::kLittleBytes || in_reserve_; }

  // Asks for room before the bytes are allocated. Returns false, and changes nothing, if there is
  // none.
  bool TryRaiseTo(size_t bytes);
  // Records bytes that are allocated already, whether or not there is room for them.
  void Set(size_t bytes) {
    if (bytes_ > ClientMemory::kLittleBytes && bytes <= ClientMemory::kLittleBytes) {
      memory_.drained_at_ = clock_.Now();
    }
    if (bytes != bytes_ || in_reserve_) Change(bytes);
  }

 private:
  void Change(size_t bytes);
  bool TryPool(size_t bytes);
  bool TryReserve(size_t bytes);

  ClientMemory& memory_;
  const Clock& clock_;
  size_t bytes_ = 0;
  bool in_reserve_ = false;
};

// When a waiting client should try for room again. Waiters poll, because any thread may free room.
// All poll at the same instants, so the oldest waiter of a loop always tries first.
Instant NextLookForRoom(Instant now);

// Calls `done` with true as soon as `try_room` succeeds, perhaps at once, or with false at
// the time that `deadline` gives.
void AwaitRoom(Scheduler& scheduler, std::function<Instant()> deadline,
               std::function<bool()> try_room, std::function<void(bool)> done);

}  // namespace thermos::net

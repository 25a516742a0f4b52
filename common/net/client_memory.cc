#include "common/net/client_memory.h"

#include <algorithm>
#include <utility>

namespace thermos::net {

// Memory for clients is not available for data, so it must stay a small part of the whole.
ClientMemory::ClientMemory(size_t max_memory)
    : pool_bytes_(std::clamp(max_memory / 8, 16 * kMiB, 1024 * kMiB)),
      reserve_bytes_(std::clamp(max_memory / 4, 32 * kMiB, 256 * kMiB) + 2 * kMiB) {}

bool ClientCharge::TryRaiseTo(size_t bytes) {
  if (bytes <= bytes_ || TryPool(bytes) || TryReserve(bytes)) return true;
  memory_.contended_until_ = clock_.Now() + std::chrono::seconds(1);
  return false;
}

void ClientCharge::Change(size_t bytes) {
  if (!in_reserve_) {
    memory_.pooled_ += bytes - std::exchange(bytes_, bytes);
  } else if (!TryPool(bytes)) {
    memory_.reserved_ = bytes_ = bytes;
  }
}

bool ClientCharge::TryPool(size_t bytes) {
  const size_t pool = memory_.pool_bytes_;
  const size_t limit = bytes > ClientMemory::kLittleBytes ? pool - pool / 4 : pool;
  const size_t more = in_reserve_ ? bytes : bytes - bytes_;
  // A client that has fallen idle must not keep the reserve.
  const bool needs_room = !in_reserve_ || bytes > ClientMemory::kLeastAllowanceBytes;
  size_t pooled = memory_.pooled_;
  do {
    if (needs_room && pooled + more > limit) return false;
  } while (!memory_.pooled_.compare_exchange_weak(pooled, pooled + more));
  if (std::exchange(in_reserve_, false)) memory_.reserved_ = 0;
  bytes_ = bytes;
  return true;
}

bool ClientCharge::TryReserve(size_t bytes) {
  size_t own = in_reserve_ ? bytes_ : 0;
  if (bytes > memory_.reserve_bytes_ || !memory_.reserved_.compare_exchange_strong(own, bytes)) {
    return false;
  }
  if (!std::exchange(in_reserve_, true)) memory_.pooled_ -= bytes_;
  bytes_ = bytes;
  return true;
}

Instant NextLookForRoom(Instant now) {
  constexpr Duration kInterval = std::chrono::milliseconds(2);
  return now + kInterval - now.time_since_epoch() % kInterval;
}

void AwaitRoom(Scheduler& scheduler, std::function<Instant()> deadline,
               std::function<bool()> try_room, std::function<void(bool)> done) {
  if (try_room()) return done(true);
  const Instant now = scheduler.Now();
  if (now >= deadline()) return done(false);
  scheduler.At(NextLookForRoom(now),
               [&scheduler, deadline = std::move(deadline), try_room = std::move(try_room),
                done = std::move(done)] { AwaitRoom(scheduler, deadline, try_room, done); });
}

}  // namespace thermos::net

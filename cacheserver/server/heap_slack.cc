#include "cacheserver/server/heap_slack.h"

#include <malloc.h>

#include <algorithm>
#include <chrono>
#include <utility>

#include "common/base/limits.h"

namespace thermos {
namespace {

// How long the allocator may keep what a burst of messages has left free.
constexpr Duration kTrimInterval = std::chrono::seconds(1);
constexpr Duration kTrimIntervalWhenShort = std::chrono::milliseconds(100);

// malloc_trim leaves the top of each thread's arena, and by itself glibc lets that grow to 64 MiB.
constexpr size_t kUsualBytes = kMiB;
// Holds the messages of a server's decode rounds. With less, each round faults its buffers in
// again, which takes a third of a decode's time.
constexpr size_t kMaxDecodingBytes = 8 * kMiB;
// Several arenas may each keep the slack, so a small server does with less.
constexpr size_t kLimitPerDecodingByte = 128;

// Setting the slack stops glibc from adapting the size from which it maps an allocation, so that
// size is set too. Peers' messages are smaller.
constexpr int kMappedAllocationBytes = 4 * kMiB;

// An arena shrinks to a lower slack when its thread next frees something large.
void SetSlack(size_t bytes) { mallopt(M_TRIM_THRESHOLD, static_cast<int>(bytes)); }

}  // namespace

HeapSlack::HeapSlack(size_t memory_limit)
    : decoding_bytes_(
          std::clamp(memory_limit / kLimitPerDecodingByte, kUsualBytes, kMaxDecodingBytes)) {
  SetSlack(kUsualBytes);
  mallopt(M_MMAP_THRESHOLD, kMappedAllocationBytes);
}

bool HeapSlack::Adjust(Demand demand, Instant now) {
  const bool wants_decoding_slack = demand.decoding && !demand.short_of_memory;
  if (std::exchange(has_decoding_slack_, wants_decoding_slack) != wants_decoding_slack) {
    SetSlack(wants_decoding_slack ? decoding_bytes_ : kUsualBytes);
  }
  if (demand.busy && !demand.short_of_memory) return false;
  const Duration interval = demand.short_of_memory ? kTrimIntervalWhenShort : kTrimInterval;
  if (now - trimmed_at_ < interval) return false;
  trimmed_at_ = now;
  malloc_trim(0);
  return true;
}

}  // namespace thermos

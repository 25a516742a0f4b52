#include "cacheserver/service/heap_slack.h"

#include <malloc.h>

#include <algorithm>
#include <utility>

#include "common/base/limits.h"

namespace thermos {
namespace {

constexpr size_t kUsualBytes = kMiB;
// Holds the messages of a server's decode rounds. With less, each round faults its buffers in
// again, which takes a third of a decode's time.
constexpr size_t kMaxDecodingBytes = 8 * kMiB;
// Several arenas may each keep the slack, so a small server does with less.
constexpr size_t kLimitPerDecodingByte = 128;

// Setting the slack also fixes this size, from which an allocation is mapped. Peers' messages are
// less.
constexpr int kMappedAllocationBytes = 4 * kMiB;

void SetSlack(size_t bytes) { mallopt(M_TRIM_THRESHOLD, static_cast<int>(bytes)); }

}  // namespace

HeapSlack::HeapSlack(size_t memory_limit)
    : decoding_bytes_(
          std::clamp(memory_limit / kLimitPerDecodingByte, kUsualBytes, kMaxDecodingBytes)) {
  SetSlack(kUsualBytes);
  mallopt(M_MMAP_THRESHOLD, kMappedAllocationBytes);
}

void HeapSlack::SetDecoding(bool decoding) {
  if (std::exchange(decoding_, decoding) == decoding) return;
  SetSlack(decoding ? decoding_bytes_ : kUsualBytes);
}

}  // namespace thermos

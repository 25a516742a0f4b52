#include "cacheserver/store/extent.h"

#include <algorithm>

namespace thermos {

size_t MaxExtentBytes(size_t block_bytes) {
  // Less than a block ever stays empty, so more blocks than this gain nothing.
  static_assert(Location::kOffsetLimit <= kSegmentBytes);
  return std::min(kPartsPerEmptyPart * block_bytes, Location::kOffsetLimit);
}

size_t GoodExtentBytes(size_t object_bytes, size_t block_bytes) {
  const size_t longest = MaxExtentBytes(block_bytes);
  if (object_bytes > longest / 2) return BlocksFor(object_bytes, block_bytes) * block_bytes;
  const size_t bytes = kPartsPerEmptyPart * object_bytes / block_bytes * block_bytes;
  return std::clamp(bytes, block_bytes, longest);
}

void Extent::WriteGap(size_t offset, size_t bytes) {
  char* at = blocks.data() + offset;
  if (bytes < kGapHeaderBytes) {
    std::memset(at, 0, bytes);
    return;
  }
  const auto gap_bytes = static_cast<uint32_t>(bytes);
  *at = kGapMark;
  std::memcpy(at + 1, &gap_bytes, sizeof gap_bytes);
}

}  // namespace thermos

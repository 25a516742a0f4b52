#include "cacheserver/store/extent.h"

#include <algorithm>

#include "common/base/fixed.h"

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

size_t SealedGapBytes(std::string_view rest) {
  if (rest.size() >= Extent::kGapHeaderBytes && rest.front() == Extent::kGapMark) {
    const size_t bytes = LoadFixed<uint32_t>(&rest[1]);
    return Extent::kGapHeaderBytes <= bytes && bytes <= rest.size() ? bytes : 0;
  }
  const size_t zeros = rest.substr(0, Extent::kGapHeaderBytes).find_first_not_of('\0');
  return zeros == std::string_view::npos ? 0 : zeros;
}

void Extent::MarkGap(char* at, size_t bytes) {
  if (bytes < kGapHeaderBytes) {
    std::memset(at, 0, bytes);
    return;
  }
  const auto gap_bytes = static_cast<uint32_t>(bytes);
  *at = kGapMark;
  std::memcpy(at + 1, &gap_bytes, sizeof gap_bytes);
}

size_t Extent::GapAt(size_t offset) const {
  const char* const at = blocks.data() + offset;
  return offset < used_bytes && *at == kGapMark ? LoadFixed<uint32_t>(at + 1) : 0;
}

void Extent::WriteObject(size_t offset, const Object& object) {
  Pack(object, blocks.data() + offset);
  if (object.type == ObjectType::kString) return;
  WriteGap(offset + PackedSize(object), HotSize(object) - PackedSize(object));
}

}  // namespace thermos

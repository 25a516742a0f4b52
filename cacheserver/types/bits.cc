#include "cacheserver/types/bits.h"

#include <bit>
#include <cstring>

namespace thermos {
namespace {

constexpr size_t kWordBits = 64;

bool BitAt(std::string_view bytes, size_t offset) {
  return offset / 8 < bytes.size() && (bytes[offset / 8] & 0x80 >> offset % 8) != 0;
}

// The word that begins at this bit, if the range has all of it.
std::optional<uint64_t> WordAt(std::string_view bytes, size_t offset, BitRange range) {
  if (offset % kWordBits != 0 || range.last - offset < kWordBits - 1) return std::nullopt;
  uint64_t word = 0;
  std::memcpy(&word, bytes.data() + offset / 8, sizeof word);
  return word;
}

}  // namespace

size_t CountBits(std::string_view bytes, BitRange range) {
  size_t count = 0;
  for (size_t offset = range.first; offset <= range.last;) {
    const std::optional<uint64_t> word = WordAt(bytes, offset, range);
    count += word ? std::popcount(*word) : static_cast<int>(BitAt(bytes, offset));
    offset += word ? kWordBits : 1;
  }
  return count;
}

std::optional<size_t> FindBit(std::string_view bytes, BitRange range, bool value) {
  const uint64_t without_it = value ? 0 : UINT64_MAX;
  for (size_t offset = range.first; offset <= range.last;) {
    if (BitAt(bytes, offset) == value) return offset;
    offset += WordAt(bytes, offset, range) == without_it ? kWordBits : 1;
  }
  return std::nullopt;
}

uint64_t ReadBits(std::string_view bytes, size_t offset, int width) {
  uint64_t value = 0;
  for (int i = 0; i < width; ++i) value = value << 1 | (BitAt(bytes, offset + i) ? 1 : 0);
  return value;
}

void WriteBits(std::span<char> bytes, size_t offset, int width, uint64_t value) {
  for (size_t end = offset + width; end > offset; value >>= 1) {
    char& byte = bytes[--end / 8];
    const int mask = 0x80 >> end % 8;
    byte = static_cast<char>((value & 1) != 0 ? byte | mask : byte & ~mask);
  }
}

}  // namespace thermos

// A string as an array of bits. Bit 0 is the highest of the first byte, and zeros follow the last.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string_view>

namespace thermos {

// From `first` up to and including `last`. It is not empty, and lies within its string.
struct BitRange {
  size_t first = 0;
  size_t last = 0;
};

size_t CountBits(std::string_view bytes, BitRange range);
// Returns the offset of the first bit in the range that has this value.
std::optional<size_t> FindBit(std::string_view bytes, BitRange range, bool value);

// These read and write up to 64 bits as a number, the highest bit first. For WriteBits, `bytes`
// must hold all of them.
uint64_t ReadBits(std::string_view bytes, size_t offset, int width);
void WriteBits(std::span<char> bytes, size_t offset, int width, uint64_t value);

}  // namespace thermos

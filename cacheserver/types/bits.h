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
// The first in the range that has this value.
std::optional<size_t> FindBit(std::string_view bytes, BitRange range, bool value);

// These take up to 64 bits as a number, the highest first. The second needs room for all of them.
uint64_t ReadBits(std::string_view bytes, size_t offset, int width);
void WriteBits(std::span<char> bytes, size_t offset, int width, uint64_t value);

}  // namespace thermos

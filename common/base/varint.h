// Numbers in stored bytes, at seven bits a byte, lowest first, and as short as they can be.
#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace thermos {

inline constexpr uint8_t kVarintContinues = 0x80;

constexpr size_t VarintBytes(uint64_t number) { return (std::bit_width(number | 1) + 6) / 7; }

// Writes `number` at `out`, and returns the address after it.
inline char* WriteVarint(uint64_t number, char* out) {
  for (; number >= kVarintContinues; number >>= 7) {
    *out++ = static_cast<char>(number | kVarintContinues);
  }
  *out++ = static_cast<char>(number);
  return out;
}

inline void AppendVarint(std::string& out, uint64_t number) {
  std::array<char, VarintBytes(UINT64_MAX)> bytes;
  out.append(bytes.data(), WriteVarint(number, bytes.data()));
}

// Reads a number from trusted bytes, without any check, and moves `next` past it.
inline uint64_t ReadVarint(const char*& next) {
  uint64_t number = static_cast<uint8_t>(*next++);
  if (number < kVarintContinues) [[likely]] {
    return number;
  }
  number -= kVarintContinues;
  for (int shift = 7;; shift += 7) {
    const auto byte = static_cast<uint8_t>(*next++);
    number |= static_cast<uint64_t>(byte & ~kVarintContinues) << shift;
    if ((byte & kVarintContinues) == 0) return number;
  }
}

// Removes a number from the front of `bytes`, which may be untrusted. Returns nothing if it is
// malformed.
inline std::optional<uint64_t> TakeVarint(std::string_view& bytes) {
  uint64_t number = 0;
  for (size_t i = 0; i < std::min(bytes.size(), VarintBytes(UINT64_MAX)); ++i) {
    const auto byte = static_cast<uint8_t>(bytes[i]);
    number |= static_cast<uint64_t>(byte & ~kVarintContinues) << (7 * i);
    if (byte >= kVarintContinues) continue;
    bytes.remove_prefix(i + 1);
    return number;
  }
  return std::nullopt;
}

}  // namespace thermos

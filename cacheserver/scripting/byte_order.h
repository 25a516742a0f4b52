// Integers of any width in either byte order, for `cmsgpack` and `struct`.
#pragma once

#include <cstdint>
#include <string_view>

#include "cacheserver/scripting/text_builder.h"

namespace thermos::scripting {

enum class ByteOrder : uint8_t { kLittle, kBig };

// Bytes beyond the lowest eight are written as zero, and ignored when read.
inline void AppendInteger(TextBuilder& out, uint64_t value, size_t width, ByteOrder order) {
  for (size_t i = 0; i < width; ++i) {
    const size_t place = order == ByteOrder::kLittle ? i : width - 1 - i;
    out.Append(static_cast<char>(place < 8 ? value >> (8 * place) : 0));
  }
}

inline uint64_t ReadUnsigned(std::string_view bytes, ByteOrder order) {
  uint64_t value = 0;
  for (size_t i = 0; i < bytes.size(); ++i) {
    const char byte = bytes[order == ByteOrder::kBig ? i : bytes.size() - 1 - i];
    value = (value << 8) | static_cast<uint8_t>(byte);
  }
  return value;
}

inline int64_t ReadSigned(std::string_view bytes, ByteOrder order) {
  const size_t unused_bits = bytes.empty() || bytes.size() > 8 ? 0 : 64 - 8 * bytes.size();
  return static_cast<int64_t>(ReadUnsigned(bytes, order) << unused_bits) >> unused_bits;
}

}  // namespace thermos::scripting

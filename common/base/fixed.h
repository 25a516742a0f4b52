// Numbers of a fixed width in stored bytes.
#pragma once

#include <bit>
#include <cstdint>
#include <cstring>
#include <string>
#include <string_view>

namespace thermos {

static_assert(std::endian::native == std::endian::little);

template <typename... Numbers>
void AppendFixed(std::string& out, Numbers... numbers) {
  (out.append(reinterpret_cast<const char*>(&numbers), sizeof numbers), ...);
}

// Removes a number from the front of `bytes`, which must be long enough.
template <typename Number>
Number TakeFixed(std::string_view& bytes) {
  Number number{};
  std::memcpy(&number, &bytes.front(), sizeof number);
  bytes.remove_prefix(sizeof number);
  return number;
}

template <typename Number>
Number LoadFixed(const char* bytes) {
  Number number;
  std::memcpy(&number, bytes, sizeof number);
  return number;
}

// With the highest byte first, numbers compare as their bytes do.
inline void AppendBigEndian(std::string& out, uint64_t number) {
  AppendFixed(out, __builtin_bswap64(number));
}
inline uint64_t LoadBigEndian(const char* bytes) {
  return __builtin_bswap64(LoadFixed<uint64_t>(bytes));
}

}  // namespace thermos

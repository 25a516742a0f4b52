// Numbers of a fixed width in stored bytes.
#pragma once

#include <bit>
#include <cstring>
#include <string>
#include <string_view>

namespace thermos {

static_assert(std::endian::native == std::endian::little);

template <typename... Numbers>
void AppendFixed(std::string& out, Numbers... numbers) {
  (out.append(reinterpret_cast<const char*>(&numbers), sizeof numbers), ...);
}

// `bytes` must be long enough.
template <typename Number>
Number TakeFixed(std::string_view& bytes) {
  Number number{};
  std::memcpy(&number, &bytes.front(), sizeof number);
  bytes.remove_prefix(sizeof number);
  return number;
}

}  // namespace thermos

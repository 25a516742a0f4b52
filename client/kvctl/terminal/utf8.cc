#include "client/kvctl/terminal/utf8.h"

#include <glog/logging.h>
#include <iconv.h>

#include <algorithm>
#include <array>
#include <cstdint>
#include <memory>
#include <span>

namespace thermos::kvctl {
namespace {

// Moves as many characters as fit from the front of `text` to `codes`. False if it finds none, or
// a code beyond Unicode, which glibc lets through.
bool Decode(std::string_view& text, std::span<char32_t> codes) {
  // This conversion is built into the C library, and needs no module.
  thread_local const std::unique_ptr<void, int (*)(iconv_t)> converter(
      iconv_open("WCHAR_T", "UTF-8"), iconv_close);
  PCHECK(reinterpret_cast<intptr_t>(converter.get()) != -1);
  char* in = const_cast<char*>(text.data());
  char* out = reinterpret_cast<char*>(codes.data());
  size_t in_left = text.size();
  size_t out_left = codes.size_bytes();
  iconv(converter.get(), &in, &in_left, &out, &out_left);
  text = {in, in_left};
  codes = codes.first(codes.size() - out_left / sizeof(char32_t));
  return !codes.empty() && std::ranges::max(codes) <= 0x10FFFF;
}

}  // namespace

Utf8Character FirstCharacter(std::string_view text) {
  char32_t code = static_cast<uint8_t>(text.front());
  if (code < 0x80) return {code, 1};
  const size_t size = text.size();
  return Decode(text, {&code, 1}) ? Utf8Character{code, size - text.size()} : Utf8Character{};
}

bool IsUtf8(std::string_view text) {
  for (std::array<char32_t, 1024> codes; !text.empty();) {
    if (!Decode(text, codes)) return false;
  }
  return true;
}

}  // namespace thermos::kvctl

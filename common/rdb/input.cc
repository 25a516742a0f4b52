#include "common/rdb/input.h"

#include <lzf.h>

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "common/base/limits.h"

namespace thermos::rdb {
namespace {

constexpr size_t kWindowBytes = 128 * kKiB;
// LZF's longest match turns 3 bytes into 264.
constexpr uint64_t kMaxLzfRatio = 88;

constexpr uint8_t kFirstOf32Bits = 0x80;
constexpr uint8_t kFirstOf64Bits = 0x81;
// In place of a string's length.
constexpr uint8_t kStringIsInt8 = 0xC0;
constexpr uint8_t kStringIsInt16 = 0xC1;
constexpr uint8_t kStringIsInt32 = 0xC2;
constexpr uint8_t kStringIsCompressed = 0xC3;

}  // namespace

Input::Input(Source source, std::optional<uint64_t> size)
    : source_(std::move(source)), size_(size), buffer_(kWindowBytes, 0) {}

Input::Input(std::string_view bytes, uint64_t max_inflated_bytes)
    : size_(bytes.size()), inflated_bytes_left_(max_inflated_bytes), window_(bytes), rest_(bytes) {}

void Input::Fail(const std::string& cause) {
  if (ok()) FailWith(absl::InvalidArgumentError(absl::StrCat("offset ", offset(), ": ", cause)));
}

void Input::FailWith(const absl::Status& status) {
  if (status.ok() || !ok()) return;
  status_ = status;
  window_.remove_suffix(std::exchange(rest_, {}).size());
}

uint64_t Input::Checksum() const {
  return ExtendChecksum(checksum_, window_.substr(0, window_.size() - rest_.size()));
}

bool Input::Refill() {
  if (!ok() || !source_) return false;
  checksum_ = Checksum();
  window_offset_ += window_.size();
  const absl::StatusOr<size_t> count = source_(buffer_);
  rest_ = window_ = std::string_view(buffer_).substr(0, count.value_or(0));
  FailWith(count.status());
  return !rest_.empty();
}

void Input::Copy(std::span<char> out) {
  while (!out.empty()) {
    if (IsAtEnd()) {
      std::ranges::fill(out, 0);
      return Fail("the data is cut short");
    }
    const size_t count = rest_.copy(out.data(), out.size());
    rest_.remove_prefix(count);
    out = out.subspan(count);
  }
}

void Input::Take(uint64_t bytes, std::string* out) {
  if (size_ && bytes > *size_ - std::min(*size_, offset())) {
    return Fail(absl::StrCat("the data is cut short or damaged: the next ", bytes,
                             " bytes would pass its end"));
  }
  while (bytes > 0) {
    if (IsAtEnd()) return Fail("the data is cut short");
    const std::string_view piece = rest_.substr(0, bytes);
    if (out != nullptr) out->append(piece);
    rest_.remove_prefix(piece.size());
    bytes -= piece.size();
  }
}

uint64_t Input::Length() { return LengthFrom(Byte()); }

uint64_t Input::LengthFrom(uint8_t first) {
  if (first < 0x40) return first;
  if (first < 0x80) return (first & 0x3F) << 8 | Byte();
  if (first == kFirstOf32Bits) return __builtin_bswap32(Fixed<uint32_t>());
  if (first == kFirstOf64Bits) return __builtin_bswap64(Fixed<uint64_t>());
  Fail("the data is damaged: a length has no known form");
  return 0;
}

bool Input::String(std::string& out, size_t max_bytes) {
  out.clear();
  const uint8_t first = Byte();
  switch (first) {
    case kStringIsInt8:
      absl::StrAppend(&out, int{Fixed<int8_t>()});
      return true;
    case kStringIsInt16:
      absl::StrAppend(&out, Fixed<int16_t>());
      return true;
    case kStringIsInt32:
      absl::StrAppend(&out, Fixed<int32_t>());
      return true;
    case kStringIsCompressed:
      return Inflate(out, max_bytes);
    default:
      const uint64_t bytes = LengthFrom(first);
      Take(bytes, bytes <= max_bytes ? &out : nullptr);
      return bytes <= max_bytes;
  }
}

void Input::SkipString() {
  std::string number;
  String(number, 0);
}

bool Input::Inflate(std::string& out, size_t max_bytes) {
  const uint64_t compressed_bytes = Length();
  const uint64_t bytes = Length();
  if (bytes == 0 || bytes / kMaxLzfRatio > compressed_bytes || compressed_bytes / 2 > bytes ||
      compressed_bytes == 0) {
    Fail("the data is damaged: a compressed string has impossible lengths");
  }
  if (bytes > max_bytes) {
    Skip(compressed_bytes);
    return false;
  }
  if (bytes > inflated_bytes_left_) Fail("its compressed strings expand past the limit");
  compressed_.clear();
  Take(compressed_bytes, &compressed_);
  if (!ok()) return true;
  inflated_bytes_left_ -= bytes;
  out.resize(bytes);
  if (lzf_decompress(compressed_.data(), compressed_.size(), out.data(), out.size()) != bytes) {
    out.clear();
    Fail("the data is damaged: the string that ends here does not decompress");
  }
  return true;
}

StreamId Input::RawId() {
  return {__builtin_bswap64(Fixed<uint64_t>()), __builtin_bswap64(Fixed<uint64_t>())};
}

}  // namespace thermos::rdb

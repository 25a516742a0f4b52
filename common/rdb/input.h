// Reads the numbers and strings of RDB from untrusted bytes.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "common/rdb/format.h"

namespace thermos::rdb {

// After the first failure every read returns zeros or nothing, so a caller only has to check `ok`
// in its loops. A length allocates no memory until that many bytes have arrived.
class Input {
 public:
  // Fills some of the buffer, and returns how much: 0 at the end.
  using Source = std::function<absl::StatusOr<size_t>(std::span<char>)>;

  // If the `size` of the input is known, a length that passes its end fails at once.
  Input(Source source, std::optional<uint64_t> size);
  // Reads from memory. The compressed strings together may expand to `max_inflated_bytes`.
  Input(std::string_view bytes, uint64_t max_inflated_bytes);

  bool ok() const { return status_.ok(); }
  const absl::Status& status() const { return status_; }
  // Fails with INVALID_ARGUMENT, the offset and the cause.
  void Fail(const std::string& cause);
  // Fails with `status` unchanged. Does nothing if that is OK.
  void FailWith(const absl::Status& status);

  uint64_t offset() const { return window_offset_ + window_.size() - rest_.size(); }
  // The checksum of all bytes that have been read.
  uint64_t Checksum() const;
  bool IsAtEnd() { return rest_.empty() && !Refill(); }

  uint8_t Byte() { return Fixed<uint8_t>(); }
  template <typename Number>
  Number Fixed() {
    Number number{};
    if (rest_.size() < sizeof number) {
      Copy({reinterpret_cast<char*>(&number), sizeof number});
    } else {
      rest_.remove_prefix(rest_.copy(reinterpret_cast<char*>(&number), sizeof number));
    }
    return number;
  }
  void Copy(std::span<char> out);
  void Skip(uint64_t bytes) { Take(bytes, nullptr); }

  uint64_t Length();
  // False if the string has more than `max_bytes`. It is then skipped, and `out` is empty.
  bool String(std::string& out, size_t max_bytes);
  void SkipString();

  // These read a stream id: Id as two lengths, and RawId as sixteen bytes.
  StreamId Id() { return {Length(), Length()}; }
  StreamId RawId();

 private:
  uint64_t LengthFrom(uint8_t first);
  bool Inflate(std::string& out, size_t max_bytes);
  // Appends to `out`, unless that is null.
  void Take(uint64_t bytes, std::string* out);
  bool Refill();

  const Source source_;
  const std::optional<uint64_t> size_;
  uint64_t inflated_bytes_left_ = UINT64_MAX;
  std::string buffer_;
  std::string compressed_;
  std::string_view window_;  // The bytes that are at hand.
  std::string_view rest_;    // Those of them that have not been read.
  uint64_t window_offset_ = 0;
  uint64_t checksum_ = 0;  // Of all before the window.
  absl::Status status_;
};

}  // namespace thermos::rdb

// Where frames end in the HTTP/2 that a server sends. Private to this folder.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <string_view>

namespace thermos::rpc {

// Follows frames by their headers alone:
//
//   length (3 bytes, big-endian) | type (1) | flags (1) | stream (4) | payload
class FrameEnds {
 public:
  // `bytes` follow those that it has seen.
  void Follow(std::string_view bytes) {
    while (!bytes.empty()) {
      const size_t skipped = std::min(payload_left_, bytes.size());
      payload_left_ -= skipped;
      bytes.remove_prefix(skipped);
      if (bytes.empty()) return;
      header_[header_size_++] = static_cast<uint8_t>(bytes.front());
      bytes.remove_prefix(1);
      if (header_size_ < sizeof header_) continue;
      header_size_ = 0;
      payload_left_ = header_[0] << 16 | header_[1] << 8 | header_[2];
      const bool has_headers = header_[3] == kHeadersType || header_[3] == kContinuationType;
      next_is_fixed_ = has_headers && (header_[4] & kEndHeadersFlag) == 0;
    }
  }

  // Whether HTTP/2 allows a frame to be inserted here.
  bool MayInsert() const { return header_size_ == 0 && payload_left_ == 0 && !next_is_fixed_; }

 private:
  static constexpr uint8_t kHeadersType = 1;
  static constexpr uint8_t kContinuationType = 9;
  static constexpr uint8_t kEndHeadersFlag = 4;

  uint8_t header_[9] = {};
  size_t header_size_ = 0;
  size_t payload_left_ = 0;
  bool next_is_fixed_ = true;  // The settings come first, and nothing may split a call's headers.
};

}  // namespace thermos::rpc

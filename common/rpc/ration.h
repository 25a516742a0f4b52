// How much of a stranger's HTTP/2 gRPC gets to see. Private to this folder.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <string_view>

#include "common/base/limits.h"

namespace thermos::rpc {

// Follows the frames that a client sends after its preface, by their headers alone:
//
//   length (3 bytes, big-endian) | type (1) | flags (1) | stream (4) | payload
class Ration {
 public:
  // Fifteen bytes can open a call, for which gRPC then holds 15 KiB. One that shows a token is
  // enough, and the spare ones are for calls that are cancelled before they are looked at.
  static constexpr int kCalls = 4;
  // gRPC takes up to 8 KiB of metadata.
  static constexpr size_t kBytes = 32 * kKiB;

  // How many of `bytes`, which follow those taken so far, may pass now.
  size_t Take(std::string_view bytes) {
    bytes = bytes.substr(0, bytes_left_);
    size_t taken = 0;
    while (taken < bytes.size()) {
      if (payload_left_ > 0) {
        const size_t skipped = std::min(payload_left_, bytes.size() - taken);
        payload_left_ -= skipped;
        taken += skipped;
        continue;
      }
      const auto byte = static_cast<uint8_t>(bytes[taken]);
      if (header_size_ == kTypeOffset && byte == kHeadersType) {
        if (calls_left_ == 0) break;
        --calls_left_;
      }
      ++taken;
      header_[header_size_++] = byte;
      if (header_size_ < header_.size()) continue;
      header_size_ = 0;
      payload_left_ = header_[0] << 16 | header_[1] << 8 | header_[2];
    }
    bytes_left_ -= taken;
    return taken;
  }

  // A call has been refused, so another may take its place.
  void OnCallEnded() { ++calls_left_; }

 private:
  static constexpr size_t kPrefaceBytes = 24;
  static constexpr size_t kTypeOffset = 3;
  static constexpr uint8_t kHeadersType = 1;

  size_t bytes_left_ = kBytes;
  int calls_left_ = kCalls;
  size_t payload_left_ = kPrefaceBytes;
  std::array<uint8_t, 9> header_{};
  size_t header_size_ = 0;
};

}  // namespace thermos::rpc

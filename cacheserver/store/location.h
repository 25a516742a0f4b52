// Where an object lies in its store, in 48 bits:
//
//     47    46             23 22              0
//   +------+-----------------+-----------------+
//   | cold | extent's number | offset in bytes |
//   +------+-----------------+-----------------+
#pragma once

#include <cstddef>
#include <cstdint>

namespace thermos {

class Location {
 public:
  static constexpr int kOffsetBits = 23;
  static constexpr int kNumberBits = 24;
  static_assert(1 + kNumberBits + kOffsetBits == 48);

  static constexpr size_t kOffsetLimit = size_t{1} << kOffsetBits;
  static constexpr size_t kNumberLimit = size_t{1} << kNumberBits;

  Location() = default;
  explicit Location(uint64_t bits) : bits_(bits) {}
  Location(bool cold, uint32_t extent_number, size_t offset)
      : bits_((cold ? kColdBit : 0) | uint64_t{extent_number} << kOffsetBits | offset) {}

  bool cold() const { return (bits_ & kColdBit) != 0; }
  uint32_t extent_number() const { return (bits_ >> kOffsetBits) % kNumberLimit; }
  uint32_t offset() const { return bits_ % kOffsetLimit; }
  uint64_t bits() const { return bits_; }

  bool operator==(const Location&) const = default;

 private:
  static constexpr uint64_t kColdBit = uint64_t{1} << (kNumberBits + kOffsetBits);

  uint64_t bits_ = 0;
};

}  // namespace thermos

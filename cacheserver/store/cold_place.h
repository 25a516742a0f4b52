// How a primary and its backups refer to cold objects.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <utility>

#include "cacheserver/store/object.h"

namespace thermos {

// Names a cold extent within its partition. Never used again.
enum class ExtentId : uint64_t {};

struct ColdPlace {
  ExtentId extent{};
  uint32_t offset = 0;

  bool operator==(const ColdPlace&) const = default;
};

// Which objects of an extent are dead, by their offsets. Takes no memory until one is.
class DeadMap {
 public:
  DeadMap() = default;
  explicit DeadMap(std::string_view bits) : bits_(bits) {}

  bool IsDead(uint32_t offset) const {
    return Byte(offset) < bits_.size() && (bits_[Byte(offset)] & Mask(offset)) != 0;
  }
  void MarkDead(uint32_t offset) {
    if (Byte(offset) >= bits_.size()) bits_.resize(Byte(offset) + 1);
    bits_[Byte(offset)] |= Mask(offset);
  }

  std::string_view bits() const { return bits_; }
  bool operator==(const DeadMap&) const = default;

 private:
  static size_t Byte(uint32_t offset) { return offset / kMinObjectBytes / 8; }
  static char Mask(uint32_t offset) { return static_cast<char>(1 << offset / kMinObjectBytes % 8); }

  std::string bits_;
};

}  // namespace thermos

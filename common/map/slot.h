// From a key to its slot, exactly as Redis Cluster has it.
#pragma once

#include <cstdint>
#include <string_view>

#include "common/base/ids.h"

namespace thermos {

inline constexpr uint32_t kSlotCount = 16384;

// CRC16/XMODEM of the key, or of its {hash tag} if it has one that is not empty.
Slot SlotOf(std::string_view key);

// Where a scan stands: in the partition that holds `slot`, at `position` of its index. Packed, it
// stays below 2^53, because some Redis clients keep cursors in doubles.
struct ScanCursor {
  Slot slot{};
  uint32_t position = 0;

  static bool IsValid(uint64_t packed) { return packed >> 32 < kSlotCount; }
  static ScanCursor Unpack(uint64_t packed) {
    return {static_cast<Slot>(packed >> 32), static_cast<uint32_t>(packed)};
  }
  uint64_t Pack() const { return uint64_t{Raw(slot)} << 32 | position; }
};

}  // namespace thermos

// What placement knows of the servers' memory.
#pragma once

#include <algorithm>
#include <cstdint>
#include <map>
#include <vector>

#include "common/base/ids.h"

namespace thermos {

struct MemoryFigures {
  struct Size {
    uint64_t hot_bytes = 0;
    uint64_t cold_bytes = 0;
  };

  // Estimates the memory for the role at `place` of a group: members first, then parity rows. A
  // backup has every member's hot keys, and parity as large as the largest member. Half is added
  // for the index, and for what is written meanwhile.
  uint64_t BytesOfRole(uint32_t members, uint32_t group, uint32_t place) const {
    if (partitions.empty()) return 0;
    uint64_t hot = 0;
    uint64_t cold = 0;
    for (uint32_t member = 0; member < members; ++member) {
      if (place < members && member != place) continue;
      const Size& size = partitions[group * members + member];
      hot += size.hot_bytes;
      cold = std::max(cold, size.cold_bytes);
    }
    return (hot + cold) * 3 / 2;
  }

  std::map<ServerId, uint64_t> room_bytes;  // A server that is missing here is given no role.
  std::vector<Size> partitions;             // By PartitionId; or none, if all are empty.
};

}  // namespace thermos

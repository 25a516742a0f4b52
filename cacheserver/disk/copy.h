// The unit in which a disk holds data.
#pragma once

#include <compare>

#include "common/base/ids.h"

namespace thermos {

// What one primary has written: its log, and perhaps a checkpoint that replaces the start of it.
struct Copy {
  PartitionId partition{};
  Epoch epoch{};

  auto operator<=>(const Copy&) const = default;
};

}  // namespace thermos

// Sizes as people write them.
#pragma once

#include <cstdint>
#include <string_view>

#include "absl/status/statusor.h"

namespace thermos {

// Reads 1048576, 512mb, 4GiB or 1.5g. Case does not matter, and every unit is a power of 1,024.
absl::StatusOr<uint64_t> ParseByteSize(std::string_view text);

}  // namespace thermos

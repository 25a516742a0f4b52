// Sizes as people write them.
#pragma once

#include <cstdint>
#include <string_view>

#include "absl/status/statusor.h"

namespace thermos {

// Reads 1048576, 512mb, 4GiB, 1Gi or 1.5g, in any case. Every unit is a power of 1,024.
absl::StatusOr<uint64_t> ParseByteSize(std::string_view text);

}  // namespace thermos

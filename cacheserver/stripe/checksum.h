// CRC32C.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>

namespace thermos {

uint32_t Checksum(std::string_view bytes);

// What to XOR a block's checksum with when `difference` is XORed into the block, so many bytes
// before its end. It does not read the block. `bytes_after` is less than 1 MiB.
uint32_t ChecksumChange(std::string_view difference, size_t bytes_after);

}  // namespace thermos

#include "common/rdb/format.h"

#include <isa-l/crc64.h>

namespace thermos::rdb {

// ISA-L inverts the checksum before and after, and Redis does not.
uint64_t ExtendChecksum(uint64_t checksum, std::string_view bytes) {
  return ~crc64_jones_refl(~checksum, reinterpret_cast<const uint8_t*>(bytes.data()), bytes.size());
}

}  // namespace thermos::rdb

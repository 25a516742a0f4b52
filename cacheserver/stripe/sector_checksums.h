// Checksums of the small parts of one cold extent.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>
#include <vector>

namespace thermos {

// A delta is made from the bytes that it replaces, so those must be checked first. A block's
// checksum would cost each small write a read of the whole block. These take under 1% of the
// extent, and miss one change in 65,536. Not thread-safe.
//
// Each method takes the whole extent, and a range of it that may pass its end.
class SectorChecksums {
 public:
  static constexpr size_t kSectorBytes = 512;

  explicit SectorChecksums(std::string_view extent);

  bool Match(std::string_view extent, size_t offset, size_t bytes) const;
  void Update(std::string_view extent, size_t offset, size_t bytes);

 private:
  size_t SectorsBefore(size_t offset) const;

  std::vector<uint16_t> checksums_;
};

}  // namespace thermos

#include "cacheserver/stripe/sector_checksums.h"

#include <algorithm>

#include "cacheserver/stripe/checksum.h"

namespace thermos {
namespace {

uint16_t ChecksumOfSector(std::string_view extent, size_t sector) {
  constexpr size_t kBytes = SectorChecksums::kSectorBytes;
  return static_cast<uint16_t>(Checksum(extent.substr(sector * kBytes, kBytes)));
}

}  // namespace

SectorChecksums::SectorChecksums(std::string_view extent)
    : checksums_((extent.size() + kSectorBytes - 1) / kSectorBytes) {
  Update(extent, 0, extent.size());
}

bool SectorChecksums::Match(std::string_view extent, size_t offset, size_t bytes) const {
  for (size_t sector = offset / kSectorBytes; sector < SectorsBefore(offset + bytes); ++sector) {
    if (checksums_[sector] != ChecksumOfSector(extent, sector)) return false;
  }
  return true;
}

void SectorChecksums::Update(std::string_view extent, size_t offset, size_t bytes) {
  for (size_t sector = offset / kSectorBytes; sector < SectorsBefore(offset + bytes); ++sector) {
    checksums_[sector] = ChecksumOfSector(extent, sector);
  }
}

size_t SectorChecksums::SectorsBefore(size_t offset) const {
  return std::min((offset + kSectorBytes - 1) / kSectorBytes, checksums_.size());
}

}  // namespace thermos

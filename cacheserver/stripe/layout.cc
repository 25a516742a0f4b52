#include "cacheserver/stripe/layout.h"

#include <glog/logging.h>

#include "cacheserver/stripe/checksum.h"

namespace thermos {

bool MatchesChecksums(const Layout& layout, std::string_view bytes) {
  const size_t block_bytes = bytes.size() / layout.size();
  for (const CodedBlock& block : layout) {
    if (Checksum(bytes.substr(0, block_bytes)) != block.checksum) return false;
    bytes.remove_prefix(block_bytes);
  }
  return true;
}

void Delta::ApplyTo(Layout& layout, size_t block_bytes) const {
  ForEachBlock(block_bytes, [&](uint32_t index, size_t offset, std::string_view part) {
    CHECK(index < layout.size() && layout[index].version < version)
        << "a delta does not follow on extent " << place.extent;
    layout[index].checksum ^= ChecksumChange(part, block_bytes - offset - part.size());
    layout[index].version = version;
  });
}

}  // namespace thermos

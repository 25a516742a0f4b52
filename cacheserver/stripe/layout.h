// Where the blocks of a cold extent lie among a group's stripes.
#pragma once

#include <compare>
#include <cstdint>
#include <string_view>

#include "absl/container/inlined_vector.h"
#include "cacheserver/store/cold_place.h"
#include "common/base/ids.h"

namespace thermos {

// Stripe s is each member's block with that number; a member without one counts as zeros.
enum class StripeNumber : uint32_t {};

struct CodedBlock {
  StripeNumber stripe{};
  uint32_t checksum = 0;
  // 0 as it is sealed. Each delta raises it, to a number that the block has had in no epoch (R25).
  // The checksum would not do: values that end in their own CRC all leave it as it is.
  uint64_t version = 0;

  bool operator==(const CodedBlock&) const = default;
};

// One for each block of an extent, in order.
using Layout = absl::InlinedVector<CodedBlock, 2>;

// `bytes` are a whole extent.
bool MatchesChecksums(const Layout& layout, std::string_view bytes);

// Names a cold block within its group, and says how to recognise it.
struct BlockName {
  MemberIndex member{};
  ExtentId extent{};
  uint32_t index = 0;
  uint32_t checksum = 0;
  uint64_t version = 0;

  auto operator<=>(const BlockName&) const = default;
};

inline BlockName NameOf(MemberIndex member, ExtentId extent, const Layout& layout, uint32_t index) {
  return {member, extent, index, layout[index].checksum, layout[index].version};
}

// A change in place to a cold extent: its old bytes XOR the new ones.
struct Delta {
  // Calls `visit(index, offset, bytes)` for the part in each block, with the offset in that block.
  void ForEachBlock(size_t block_bytes, auto visit) const {
    size_t offset = place.offset;
    for (std::string_view rest = bytes; !rest.empty();) {
      const std::string_view part = rest.substr(0, block_bytes - offset % block_bytes);
      visit(static_cast<uint32_t>(offset / block_bytes), offset % block_bytes, part);
      offset += part.size();
      rest.remove_prefix(part.size());
    }
  }
  // Gives the blocks that it changes their new checksums and version.
  void ApplyTo(Layout& layout, size_t block_bytes) const;

  ColdPlace place;
  std::string_view bytes;
  uint64_t version = 0;

  bool operator==(const Delta&) const = default;
};

}  // namespace thermos

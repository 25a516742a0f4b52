// Where the blocks of a cold extent lie among a group's stripes.
#pragma once

#include <compare>
#include <cstdint>

#include "absl/container/inlined_vector.h"
#include "cacheserver/store/cold_place.h"
#include "common/base/ids.h"

namespace thermos {

// Stripe s is each member's block with that number; a member without one counts as zeros.
enum class StripeNumber : uint32_t {};

struct CodedBlock {
  StripeNumber stripe{};
  uint32_t checksum = 0;

  bool operator==(const CodedBlock&) const = default;
};

// One for each block of an extent, in order.
using Layout = absl::InlinedVector<CodedBlock, 2>;

// Names a cold block within its group, and says how to recognise it.
struct BlockName {
  MemberIndex member{};
  ExtentId extent{};
  uint32_t index = 0;
  uint32_t checksum = 0;

  auto operator<=>(const BlockName&) const = default;
};

}  // namespace thermos

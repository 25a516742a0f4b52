// Corruption in transit.
#pragma once

#include <string>

#include "thermos/internal/peer.pb.h"

namespace thermos {

// Flips a bit in each data or parity block that the message brings to a decode. False if it has
// none.
inline bool DamageFetchedBlocks(internal::Bulk& bulk) {
  bool damaged = false;
  const auto damage = [&damaged](std::string& block) {
    if (block.empty()) return;
    block[block.size() / 3] ^= 4;
    damaged = true;
  };
  if (bulk.has_blocks()) {
    for (std::string& block : *bulk.mutable_blocks()->mutable_blocks()) damage(block);
  } else if (bulk.has_parities()) {
    for (auto& parity : *bulk.mutable_parities()->mutable_parities())
      damage(*parity.mutable_bytes());
  }
  return damaged;
}

}  // namespace thermos

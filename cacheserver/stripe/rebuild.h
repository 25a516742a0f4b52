// Rebuilds one lost block from whatever could be fetched of its stripe.
#pragma once

#include <map>
#include <span>
#include <string>
#include <vector>

#include "cacheserver/stripe/coder.h"
#include "cacheserver/stripe/layout.h"

namespace thermos {

// One backup's parity for a stripe, as it was at one moment.
struct ParitySnapshot {
  ParityRow row{};
  std::vector<BlockName> members;
  std::string bytes;
};

enum class Rebuilt {
  kDone,
  kTooManyUnknowns,
  kBadChecksum,  // There were equations enough, so some parity is damaged.
};

// Writes the block `lost` to `out`. `known` holds data blocks that passed their checksums.
//
// The logs go on during a decode, so two parities of a stripe may list different blocks. Each is
// taken with exactly its own list, and every listed block that is not known is an unknown (R11).
// Any set of parities with as many unknowns as equations will do; the checksum has the last word.
Rebuilt RebuildBlock(const Coder& coder, const BlockName& lost,
                     std::vector<ParitySnapshot> parities,
                     const std::map<BlockName, std::string>& known, std::span<char> out);

}  // namespace thermos

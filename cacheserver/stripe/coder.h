// The arithmetic of stripes: Reed-Solomon coding on a Cauchy matrix.
#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

#include "common/base/ids.h"

namespace thermos {

// Any m of a stripe's k data blocks and m parity blocks follow from the others. The blocks of one
// call are all of one length, which may be any. Thread-safe.
class Coder {
 public:
  Coder(uint32_t data_shards, uint32_t parity_shards);

  // parity += coefficient(row, member) * block. Adding twice takes it out again.
  void Add(ParityRow row, MemberIndex member, std::string_view block, std::span<char> parity) const;

  // One parity block with all known blocks already taken out; bit i of `unknowns` is set if unknown
  // i is in it.
  struct Equation {
    ParityRow row;
    std::string_view remainder;
    uint32_t unknowns;
  };

  // unknown_members[i] is the member that unknown i belongs to (two unknowns may share a member).
  // There are as many equations as unknowns. Writes unknown 0 to `out`, which must not overlap a
  // remainder; false if the system is singular.
  bool Solve(std::span<const Equation> equations, std::span<const MemberIndex> unknown_members,
             std::span<char> out) const;

 private:
  struct Coefficient {
    uint8_t value = 0;
    std::array<uint8_t, 32> table{};  // How ISA-L multiplies by it.
  };
  const Coefficient& CoefficientOf(ParityRow row, MemberIndex member) const;

  uint32_t data_shards_;
  uint32_t parity_shards_;
  std::vector<Coefficient> coefficients_;  // Row by row.
};

}  // namespace thermos

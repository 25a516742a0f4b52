#include "cacheserver/stripe/coder.h"

#include <glog/logging.h>
#include <isa-l/erasure_code.h>

#include <limits>

#include "common/base/limits.h"

namespace thermos {
namespace {

// ISA-L declares even what it only reads as mutable.
uint8_t* Bytes(const void* bytes) { return static_cast<uint8_t*>(const_cast<void*>(bytes)); }

int Length(size_t bytes) {
  CHECK_LE(bytes, size_t{std::numeric_limits<int>::max()});
  return static_cast<int>(bytes);
}

}  // namespace

Coder::Coder(uint32_t data_shards, uint32_t parity_shards)
    : data_shards_(data_shards), parity_shards_(parity_shards) {
  CHECK(data_shards >= 1 && data_shards <= kMaxDataShards && parity_shards <= kMaxParityShards)
      << "Not a shape: " << data_shards << "+" << parity_shards;
  const uint32_t rows = data_shards + parity_shards;
  std::vector<uint8_t> matrix(rows * data_shards);
  gf_gen_cauchy1_matrix(matrix.data(), Length(rows), Length(data_shards));
  // The first k rows are the identity.
  for (uint8_t& value : std::span(matrix).subspan(data_shards * data_shards)) {
    Coefficient& coefficient = coefficients_.emplace_back(Coefficient{.value = value});
    ec_init_tables(1, 1, &value, coefficient.table.data());
  }
}

const Coder::Coefficient& Coder::CoefficientOf(ParityRow row, MemberIndex member) const {
  CHECK(Raw(row) < parity_shards_ && Raw(member) < data_shards_);
  return coefficients_[Raw(row) * data_shards_ + Raw(member)];
}

void Coder::Add(ParityRow row, MemberIndex member, std::string_view block,
                std::span<char> parity) const {
  CHECK_EQ(block.size(), parity.size());
  uint8_t* target = Bytes(parity.data());
  ec_encode_data_update(Length(block.size()), /*k=*/1, /*rows=*/1, /*vec_i=*/0,
                        Bytes(CoefficientOf(row, member).table.data()), Bytes(block.data()),
                        &target);
}

bool Coder::Solve(std::span<const Equation> equations, std::span<const MemberIndex> unknown_members,
                  std::span<char> out) const {
  const size_t count = equations.size();
  CHECK_EQ(count, unknown_members.size());
  CHECK(count >= 1 && count <= std::numeric_limits<uint32_t>::digits);

  std::vector<uint8_t> matrix;
  std::vector<uint8_t*> remainders;
  for (const Equation& equation : equations) {
    CHECK_EQ(equation.remainder.size(), out.size());
    remainders.push_back(Bytes(equation.remainder.data()));
    for (size_t i = 0; i < count; ++i) {
      const bool present = (equation.unknowns >> i & 1) != 0;
      matrix.push_back(present ? CoefficientOf(equation.row, unknown_members[i]).value : 0);
    }
  }
  std::vector<uint8_t> inverse(matrix.size());
  if (gf_invert_matrix(matrix.data(), inverse.data(), Length(count)) != 0) return false;

  // The first row of the inverse gives the first unknown.
  std::vector<uint8_t> tables(count * sizeof(Coefficient::table));
  ec_init_tables(Length(count), 1, inverse.data(), tables.data());
  uint8_t* target = Bytes(out.data());
  ec_encode_data(Length(out.size()), Length(count), 1, tables.data(), remainders.data(), &target);
  return true;
}

}  // namespace thermos

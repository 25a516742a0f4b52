#include "cacheserver/stripe/coder.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <bit>
#include <random>
#include <string>
#include <vector>

#include "cacheserver/stripe/checksum.h"
#include "common/base/limits.h"

namespace thermos {
namespace {

std::vector<std::string> RandomBlocks(size_t count, size_t bytes) {
  std::mt19937 random(count + bytes);
  std::vector<std::string> blocks(count, std::string(bytes, '\0'));
  for (std::string& block : blocks) {
    for (char& byte : block) byte = static_cast<char>(random());
  }
  return blocks;
}

// Bits 0 to k-1 of `lost` are data blocks, and the next m are parity blocks.
void ExpectRecovery(uint32_t k, uint32_t m, uint32_t lost, const std::vector<std::string>& data) {
  const Coder coder(k, m);
  std::vector<MemberIndex> unknowns;
  for (uint32_t member = 0; member < k; ++member) {
    if ((lost >> member & 1) != 0) unknowns.push_back(MemberIndex{member});
  }

  std::vector<std::string> parity(m, std::string(data[0].size(), '\0'));
  std::vector<Coder::Equation> equations;
  for (uint32_t row = 0; row < m && equations.size() < unknowns.size(); ++row) {
    if ((lost >> (k + row) & 1) != 0) continue;
    for (uint32_t i = 0; i < k; ++i)
      coder.Add(ParityRow{row}, MemberIndex{i}, data[i], parity[row]);
    for (uint32_t i = 0; i < k; ++i) {
      if ((lost >> i & 1) == 0) coder.Add(ParityRow{row}, MemberIndex{i}, data[i], parity[row]);
    }
    equations.push_back({ParityRow{row}, parity[row], (1U << unknowns.size()) - 1});
  }

  for (size_t turn = 0; turn < unknowns.size(); ++turn) {
    std::string out(data[0].size(), '?');
    ASSERT_TRUE(coder.Solve(equations, unknowns, out)) << k << "+" << m << ", lost " << lost;
    ASSERT_EQ(out, data[Raw(unknowns[0])]) << k << "+" << m << ", lost " << lost;
    std::ranges::rotate(unknowns, unknowns.begin() + 1);
  }
}

TEST(Checksum, IsCrc32c) {
  EXPECT_EQ(Checksum("123456789"), 0xE3069283);
  EXPECT_EQ(Checksum({}), 0U);
}

TEST(Coder, RecoversFromEveryPatternOfLossesInEveryShape) {
  for (uint32_t k = 1; k <= kMaxDataShards; ++k) {
    const std::vector<std::string> data = RandomBlocks(k, 128);
    for (uint32_t m = 0; m <= kMaxParityShards; ++m) {
      for (uint32_t lost = 0; lost < 1U << (k + m); ++lost) {
        if (std::popcount(lost) <= static_cast<int>(m)) ExpectRecovery(k, m, lost, data);
      }
    }
  }
}

TEST(Coder, WorksAtAnyLength) {
  for (const size_t bytes : {1, 15, 31, 63, 65, 1000, 32 * 1024}) {
    ExpectRecovery(3, 2, 0b00101, RandomBlocks(3, bytes));
  }
}

// One backup has seen a member's block replaced, and the other has not.
TEST(Coder, TellsApartTwoBlocksOfOneMember) {
  const Coder coder(3, 2);
  const std::vector<std::string> blocks = RandomBlocks(2, 128);
  const std::vector<MemberIndex> members = {MemberIndex{1}, MemberIndex{1}};
  std::vector<std::string> parity(2, std::string(128, '\0'));
  coder.Add(ParityRow{0}, members[1], blocks[1], parity[0]);
  coder.Add(ParityRow{1}, members[0], blocks[0], parity[1]);
  std::vector<Coder::Equation> equations = {{ParityRow{0}, parity[0], 0b10},
                                            {ParityRow{1}, parity[1], 0b01}};
  std::string out(128, '?');
  ASSERT_TRUE(coder.Solve(equations, members, out));
  EXPECT_EQ(out, blocks[0]);

  for (const uint32_t unknowns : {0b10, 0b11}) {
    equations[0].unknowns = equations[1].unknowns = unknowns;
    EXPECT_FALSE(coder.Solve(equations, members, out));
  }
}

TEST(Checksum, FollowsAChangeWithoutTheBlock) {
  std::mt19937 random(1);
  for (const size_t block_bytes : {128, 32 << 10, 1 << 20}) {
    std::string block(block_bytes, 'x');
    uint32_t checksum = Checksum(block);
    for (size_t round = 0; round < 40; ++round) {
      const size_t offset = round == 0 ? 0 : random() % block_bytes;
      std::string difference(1 + random() % std::min<size_t>(block_bytes - offset, 2000), '\0');
      char* changed = &block[offset];
      for (char& byte : difference) *changed++ ^= byte = static_cast<char>(random());
      checksum ^= ChecksumChange(difference, block_bytes - offset - difference.size());
      ASSERT_EQ(checksum, Checksum(block)) << block_bytes << " " << offset;
    }
  }
}

}  // namespace
}  // namespace thermos

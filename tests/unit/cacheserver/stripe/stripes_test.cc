#include <gtest/gtest.h>

#include <map>
#include <string>
#include <vector>

#include "cacheserver/stripe/checksum.h"
#include "cacheserver/stripe/parity_table.h"
#include "cacheserver/stripe/rebuild.h"
#include "cacheserver/stripe/sector_checksums.h"
#include "cacheserver/stripe/stripe_table.h"

namespace thermos {
namespace {

constexpr size_t kBytes = 128;

// Stripe 0 of a 3+2 group, on both of its backups.
class OneStripe : public testing::Test {
 protected:
  BlockName NewBlock(uint32_t member) {
    std::string bytes(kBytes, '\0');
    for (size_t i = 0; i < kBytes; ++i) bytes[i] = static_cast<char>(i * 7 + blocks_.size() * 31);
    const BlockName name{MemberIndex{member}, ExtentId{blocks_.size() + 1}, 0, Checksum(bytes)};
    blocks_[name] = bytes;
    return name;
  }
  void Seal(const BlockName& name, ParityTable& table) {
    table.Add(name.member, name.extent, {{StripeNumber{0}, name.checksum}}, blocks_[name]);
  }
  void Retire(const BlockName& name, ParityTable& table) {
    table.Remove(name.member, name.extent, {{StripeNumber{0}, name.checksum}}, blocks_[name]);
  }
  BlockName SealOnBoth(uint32_t member) {
    const BlockName name = NewBlock(member);
    Seal(name, first_);
    Seal(name, second_);
    return name;
  }
  static ParitySnapshot Snapshot(const ParityTable& table) {
    const ParityTable::Stripe& stripe = table.stripes()[0];
    return {table.row(),
            {stripe.members.begin(), stripe.members.end()},
            std::string(stripe.parity.view())};
  }
  Rebuilt Rebuild(const BlockName& lost, const std::vector<ParitySnapshot>& parities,
                  const std::vector<BlockName>& at_hand) {
    std::map<BlockName, std::string> known;
    for (const BlockName& name : at_hand) known[name] = blocks_[name];
    std::string out(kBytes, '\0');
    const Rebuilt outcome = RebuildBlock(coder_, lost, parities, known, out);
    EXPECT_TRUE(outcome != Rebuilt::kDone || out == blocks_[lost]);
    return outcome;
  }

  BlockPool pool_{kBytes};
  Coder coder_{3, 2};
  ParityTable first_{pool_, coder_, ParityRow{0}};
  ParityTable second_{pool_, coder_, ParityRow{1}};
  std::map<BlockName, std::string> blocks_;
};

TEST_F(OneStripe, RetiringUndoesSealingAndFreesTheLastParity) {
  const BlockName a = SealOnBoth(0);
  const std::string with_a = Snapshot(first_).bytes;
  Retire(SealOnBoth(1), first_);
  EXPECT_EQ(Snapshot(first_).bytes, with_a);
  Retire(a, first_);
  EXPECT_EQ(first_.bytes(), 0);
  EXPECT_TRUE(first_.stripes().empty());
}

TEST_F(OneStripe, TwoUnknownsNeedTwoParities) {
  const BlockName a = SealOnBoth(0);
  SealOnBoth(1);
  const BlockName c = SealOnBoth(2);
  EXPECT_EQ(Rebuild(a, {Snapshot(first_)}, {c}), Rebuilt::kTooManyUnknowns);
  EXPECT_EQ(Rebuild(a, {Snapshot(first_), Snapshot(second_)}, {c}), Rebuilt::kDone);
}

TEST_F(OneStripe, EachParityIsTakenWithItsOwnList) {
  const BlockName a = SealOnBoth(0);
  SealOnBoth(1);
  const BlockName old_c = SealOnBoth(2);
  const BlockName new_c = NewBlock(2);
  Retire(old_c, second_);
  Seal(new_c, second_);
  const std::vector<ParitySnapshot> parities = {Snapshot(first_), Snapshot(second_)};
  EXPECT_EQ(Rebuild(a, parities, {old_c, new_c}), Rebuilt::kDone);
  EXPECT_EQ(Rebuild(a, parities, {new_c}), Rebuilt::kTooManyUnknowns);
}

TEST_F(OneStripe, DamagedParityIsPassedOverOrReported) {
  const BlockName a = SealOnBoth(0);
  const BlockName b = SealOnBoth(1);
  ParitySnapshot damaged = Snapshot(first_);
  damaged.bytes[5] ^= 1;
  EXPECT_EQ(Rebuild(a, {damaged, Snapshot(second_)}, {b}), Rebuilt::kDone);
  EXPECT_EQ(Rebuild(a, {damaged}, {b}), Rebuilt::kBadChecksum);
}

TEST(StripeTable, TakesTheLowestStripesAndMovesDownAfterShrinking) {
  StripeTable table(kBytes);
  const std::string block(kBytes, 'x');
  for (uint64_t id = 1; id <= 10; ++id) table.Place(ExtentId{id}, block);
  table.Erase(ExtentId{3});
  EXPECT_EQ(table.ExtentToMoveDown(), std::nullopt);

  const Layout layout = table.Place(ExtentId{11}, block + block);
  EXPECT_EQ(layout[0].stripe, StripeNumber{2});
  EXPECT_EQ(layout[1].stripe, StripeNumber{10});
  EXPECT_TRUE(MatchesChecksums(table.layouts().at(ExtentId{11}), block + block));
  EXPECT_FALSE(
      MatchesChecksums(table.layouts().at(ExtentId{11}), block + std::string(kBytes, 'y')));

  for (uint64_t id = 4; id <= 9; ++id) table.Erase(ExtentId{id});
  EXPECT_EQ(table.ExtentToMoveDown(), ExtentId{11});
}

TEST(SectorChecksums, NoticeEveryFlippedBitOfARangeAndFollowItsUpdates) {
  constexpr size_t kSector = SectorChecksums::kSectorBytes;
  std::string extent(3 * kSector + 100, 'x');
  SectorChecksums sectors(extent);
  extent.replace(kSector - 2, 4, "four");
  sectors.Update(extent, kSector - 2, 4);
  for (size_t bit = 0; bit < 8 * extent.size(); ++bit) {
    const auto flip = [&] { extent[bit / 8] = static_cast<char>(extent[bit / 8] ^ 1 << bit % 8); };
    flip();
    ASSERT_FALSE(sectors.Match(extent, bit / 8, 1)) << bit;
    ASSERT_EQ(sectors.Match(extent, kSector, 10 * kSector), bit / 8 < kSector) << bit;
    flip();
  }
  EXPECT_TRUE(sectors.Match(extent, 0, extent.size()));
}

}  // namespace
}  // namespace thermos

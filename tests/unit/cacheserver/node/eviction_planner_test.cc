#include "cacheserver/memory/eviction_planner.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <chrono>
#include <memory>
#include <vector>

#include "cacheserver/memory/reserve_loan.h"
#include "thermos/internal/peer.pb.h"

namespace thermos {
namespace {

using testing::ElementsAre;
using testing::Pair;

Rank RankAt(int seconds) { return Rank(std::chrono::seconds(seconds)); }

// A partition of 800 bytes and 80 keys, in eight bands that lie a second apart.
Holding::Member MemberFrom(int first_second, uint32_t partition, size_t memory_bytes = 800) {
  auto profile = std::make_shared<RankProfile>();
  for (int band = 0; band < 8; ++band)
    profile->bands.push_back({RankAt(first_second + band), 100, 10});
  return {PartitionId{partition}, 800, memory_bytes, profile};
}

TEST(EvictionPlanner, TakesTheLowestRanksWhereverTheyAre) {
  Holding::Member large_and_new{
      PartitionId{2}, 5000, 5000,
      std::make_shared<RankProfile>(RankProfile{{}, {{RankAt(99), 5000, 1}}})};
  const std::vector<Holding> holdings = {
      {{MemberFrom(12, 0)}}, {{MemberFrom(10, 1)}}, {{large_and_new}}};
  EXPECT_EQ(PlanEviction(0, holdings), EvictionPlan());
  EXPECT_THAT(PlanEviction(150, holdings).partition_bytes, ElementsAre(Pair(PartitionId{1}, 650)));

  // A quarter of the keys comes before a quarter of the bytes, and no plan goes further.
  const EvictionPlan plan = PlanEviction(6000, holdings);
  EXPECT_EQ(plan.cutoff, RankAt(13));
  EXPECT_THAT(plan.partition_bytes,
              ElementsAre(Pair(PartitionId{0}, 600), Pair(PartitionId{1}, 500)));
  EXPECT_EQ(plan.OrderFor(PartitionId{2})->partition_bytes, EvictionOrder::kAnySize);
}

TEST(EvictionPlanner, AmongTheLowestRanksASmallPartitionGivesLast) {
  std::vector<Holding> holdings = {
      {{MemberFrom(10, 0)}}, {{MemberFrom(10, 1)}}, {{MemberFrom(10, 2)}}};
  holdings[0].members[0].partition_bytes = 700;
  EXPECT_THAT(PlanEviction(100, holdings).partition_bytes, ElementsAre(Pair(PartitionId{1}, 700)));
}

TEST(EvictionPlanner, ParityShrinksOnlyWithItsLargestMember) {
  const std::vector<Holding> holdings = {{{MemberFrom(10, 0, 0), MemberFrom(10, 1, 0)}, 800}};
  EXPECT_THAT(PlanEviction(100, holdings).partition_bytes,
              ElementsAre(Pair(PartitionId{0}, 700), Pair(PartitionId{1}, 700)));
  EXPECT_EQ(EvictableBytes(holdings), 800U);

  const std::vector<Holding> unknown = {{{MemberFrom(10, 0, 0), {PartitionId{1}, 600}}, 800}};
  EXPECT_EQ(EvictableBytes(unknown), 200U);
}

TEST(EvictionExchange, RanksKeepTheirDistanceFromThePresent) {
  constexpr PartitionId kPartition{7};
  EvictionExchange here;
  EvictionExchange there;
  const auto send = [&] {
    internal::EvictionNews news;
    here.Compose(RankAt(100), news);
    there.Receive(RankAt(5100), news);
  };
  here.PostProfile(kPartition, MemberFrom(10, 7).profile);
  here.PostPlan({RankAt(20), {{kPartition, 300}}});
  EXPECT_TRUE(here.HasUrgentNews());
  send();
  EXPECT_FALSE(here.HasUrgentNews());
  send();
  EXPECT_EQ(there.ProfileOf(kPartition)->bands.front().highest, RankAt(5010));
  EXPECT_EQ(there.OrderFor(kPartition)->cutoff, RankAt(5020));
  EXPECT_EQ(there.OrderFor(kPartition)->partition_bytes, 300U);

  here.PostPlan({});
  send();
  EXPECT_FALSE(there.OrderFor(kPartition));
}

TEST(ReserveLoan, CoversWhatMovesBringAndIsRepaidAfterThem) {
  std::vector<Holding> holdings(10, {{MemberFrom(0, 0, 100)}});
  ReserveLoan loan;
  ReserveLoan::Situation situation{.holdings = holdings, .lendable_bytes = 500};
  loan.Advance(situation);
  EXPECT_EQ(loan.lent_bytes(), 0U);

  holdings.resize(12, holdings[0]);
  situation.holdings = holdings;
  situation.moving = true;
  situation.excess_bytes = 200;
  loan.Advance(situation);
  EXPECT_EQ(loan.excused_bytes(), 300U);

  situation.moving = false;
  situation.overhead_bytes = 50;
  situation.now += std::chrono::seconds(1);
  loan.Advance(situation);
  EXPECT_EQ(loan.excused_bytes(), 350U);

  situation.now += std::chrono::seconds(5);
  loan.Advance(situation);
  EXPECT_EQ(loan.excused_bytes(), 0U);
  EXPECT_EQ(loan.lent_bytes(), 200U);
  situation.tolerated_bytes = 30;
  loan.Advance(situation);
  EXPECT_EQ(loan.excused_bytes(), 30U);
  situation.freed_bytes = 800;
  loan.Advance(situation);
  EXPECT_EQ(loan.lent_bytes(), 100U);

  situation.freed_bytes = situation.excess_bytes = 0;
  loan.Advance(situation);
  EXPECT_EQ(loan.excused_bytes(), 30U);

  situation.recovering = true;
  situation.lendable_bytes = 20;
  loan.Advance(situation);
  EXPECT_EQ(loan.lent_bytes(), 20U);
}

TEST(ReserveLoan, IsAllThatARecoveryCanSpareAndThenOnlyWhatWritesHaveTaken) {
  const std::vector<Holding> holdings(10, {{MemberFrom(0, 0, 100)}});
  ReserveLoan loan;
  ReserveLoan::Situation situation{.recovering = true, .holdings = holdings, .lendable_bytes = 500};
  loan.Advance(situation);
  EXPECT_EQ(loan.lent_bytes(), 500U);

  situation.recovering = false;
  situation.excess_bytes = 200;
  loan.Advance(situation);
  EXPECT_EQ(loan.lent_bytes(), 200U);
  EXPECT_EQ(loan.excused_bytes(), 0U);
}

}  // namespace
}  // namespace thermos

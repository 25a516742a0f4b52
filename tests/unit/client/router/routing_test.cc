// Where operations go, and in which batches.
#include "tests/unit/client/router/router_fixture.h"

namespace thermos {
namespace {

using op::Batch;
using op::Get;
using op::Put;
using ::testing::HasSubstr;

TEST_F(RouterTest, SplitsABatchByServerAndKeepsTheOrderOfItsResults) {
  const Outcome outcome = Submit(Batch({Get("a"), Get("b"), v1::Operation(), Put("d", "1")}));
  EXPECT_EQ(Take("s1"), "b");
  EXPECT_EQ(Take("s2"), "a d=1");
  EXPECT_EQ(taken_.cluster_id(), 7);
  EXPECT_TRUE(taken_.skip_recovering());
  Answer("s2", {Value("A"), Applied()});
  EXPECT_EQ(Show(outcome), "pending");
  Answer("s1", {Value("B")});
  EXPECT_EQ(Show(outcome), "A B INVALID_ARGUMENT ok");
  EXPECT_EQ(Show(Submit(Batch({}))), "");
}

TEST_F(RouterTest, WhatGathersDuringOneBatchIsTheNext) {
  Submit(Get("a"));
  EXPECT_EQ(Take("s2"), "a");
  Submit(Get("d"));
  Submit(Put("a", "1"));
  EXPECT_EQ(Take("s2"), "");
  Answer("s2", {Value("")});
  EXPECT_EQ(Take("s2"), "d a=1");
}

// Writes to 20 slots, which are others in each round.
v1::BatchRequest ManyWrites(int round) {
  std::vector<v1::Operation> puts;
  puts.reserve(20);
  for (int i = 0; i < 20; ++i) puts.push_back(Put("k" + std::to_string(20 * round + i), "1"));
  return Batch(puts);
}

TEST_F(RouterTest, SeveralLargeBatchesAreUnderWayAndAnsweredInOrder) {
  Restart({.proxies = {"m"}});
  std::vector<Outcome> outcomes;
  for (size_t round = 0; round <= Router::kMaxBatchesUnderWay; ++round) {
    outcomes.push_back(Submit(ManyWrites(round)));
    EXPECT_EQ(Take("m").empty(), round == Router::kMaxBatchesUnderWay);
  }
  Answer("m", std::vector(20, Applied()));
  EXPECT_THAT(Show(outcomes[0]), testing::StartsWith("ok"));
  EXPECT_EQ(Show(outcomes[1]), "pending");
  EXPECT_THAT(Take("m"), testing::StartsWith("k80=1"));
}

TEST_F(RouterTest, AKeyWaitsForItsEarlierBatchWhichMayBeRefused) {
  Restart({.early_batch_operations = 1});
  Learn(MapOf(1, "s1", "s2"));
  Submit(Put("a", "1"));
  EXPECT_EQ(Take("s2"), "a=1");
  const Outcome later = Submit(Batch({Put("a", "2"), Put("d", "1")}));
  EXPECT_EQ(Take("s2"), "d=1");
  Answer("s2", {Moved("s3", 2)});
  EXPECT_EQ(Take("s3"), "a=1 a=2");
  Answer("s3", {Applied(), Applied()});
  Answer("s2", {Applied()});
  EXPECT_EQ(Show(later), "ok ok");
}

TEST_F(RouterTest, AStalledServerGetsNoFurtherBatch) {
  Restart({.proxies = {"m"}});
  Submit(ManyWrites(0));
  Take("m");
  Submit(ManyWrites(1));
  Pass(300ms);
  EXPECT_EQ(Take("m"), "");
  Answer("m", std::vector(20, Applied()));
  EXPECT_THAT(Take("m"), testing::StartsWith("k20=1"));
}

TEST_F(RouterTest, ABatchIsBoundedInCountAndBytes) {
  Submit(Batch(std::vector(5000, Put("a", "1"))));
  Take("s2");
  EXPECT_EQ(taken_.operations_size(), 4096);

  Submit(Batch({Put("b", std::string(2 * kMiB, 'x')), Put("f", "1")}));
  EXPECT_EQ(Take("s1"), "b=xxxxxxxx");
  Answer("s1", {Applied()});
  EXPECT_EQ(Take("s1"), "f=1");
}

TEST_F(RouterTest, EqualReadsAreSentOnceUnlessAWriteToTheKeyLiesBetween) {
  const Outcome first = Submit(Batch({Get("a"), Put("{a}x", "0"), Get("a")}));
  const Outcome second = Submit(Batch({Get("a"), Put("a", "2"), Get("a"), Get("a")}));
  EXPECT_EQ(Take("s2"), "a {a}x=0 a=2 a");
  Answer("s2", {Value("1"), Applied(), Applied(), Value("2")});
  EXPECT_EQ(Show(first), "1 ok 1");
  EXPECT_EQ(Show(second), "1 ok 2 2");
}

TEST_F(RouterTest, ReadsInDifferentDatabasesAreNotEqual) {
  v1::Operation other = Get("a");
  other.mutable_get()->set_database(1);
  const Outcome outcome = Submit(Batch({Get("a"), other, Get("a"), other}));
  EXPECT_EQ(Take("s2"), "a a");
  Answer("s2", {Value("0"), Value("1")});
  EXPECT_EQ(Show(outcome), "0 1 0 1");
}

TEST_F(RouterTest, EqualReadsDoNotMultiplyALargeValueWithoutBound) {
  const Outcome outcome = Submit(Batch(std::vector(100, Get("a"))));
  EXPECT_EQ(Take("s2"), "a");
  Answer("s2", {Value(std::string(8 * kMiB, 'x'))});
  EXPECT_LT(outcome->value().ByteSizeLong(), kMaxBatchResultBytes + 9 * kMiB);
  EXPECT_EQ(outcome->value().results(99).error().code(), v1::Error::TRY_LATER);
}

TEST_F(RouterTest, MovedMendsTheMapAndAnOlderMapDoesNotUndoThat) {
  Submit(Put("a", "1"));
  EXPECT_EQ(Take("s2"), "a=1");
  Submit(Put("a", "2"));
  Submit(Get("d"));
  Answer("s2", {Moved("s3", 3)});
  Learn(MapOf(2, "s1", "s2"));
  EXPECT_EQ(Take("s3"), "d a=1 a=2");
}

TEST_F(RouterTest, MovedFromAServerThatIsBehindIsNotFollowed) {
  Learn(MapOf(5, "s1", "s2"));
  Submit(Get("a"));
  Take("s2");
  Answer("s2", {Moved("s3", 4)});
  EXPECT_EQ(Take("s2"), "");
  Pass(10ms);
  EXPECT_EQ(Take("s2"), "a");
}

TEST_F(RouterTest, IgnoresMapsThatAreOlderMalformedOrOfAnotherCluster) {
  std::vector maps(5, MapOf(9, "s9", "s9"));
  maps[0].set_version(1);
  maps[1].set_cluster_id(8);
  maps[2].mutable_partitions(1)->set_last_slot(16384);
  maps[3].mutable_partitions(1)->set_primary(2);
  maps[4].clear_partitions();
  for (const v1::SlotMap& map : maps) Learn(map);
  Submit(Get("a"));
  EXPECT_EQ(Take("s2"), "a");
}

TEST_F(RouterTest, WaitsForTheFirstMapAndSaysWhyNoneCame) {
  Restart({});
  router_->OnNoMap("master m:1: refused");
  const Outcome hasty = Submit(Put("a", "1"), 100ms);
  Submit(Put("a", "2"));
  Pass(100ms);
  EXPECT_EQ(Show(hasty), "CLUSTER_DOWN");
  EXPECT_THAT(MessageOf(hasty), HasSubstr("m:1: refused"));
  Learn(MapOf(1, "s1", "s2"));
  EXPECT_EQ(Take("s2"), "a=2");
}

TEST_F(RouterTest, ClosesTheStreamToAServerThatHasLeftTheMap) {
  Submit(Get("a"));
  Take("s2");
  Learn(MapOf(2, "s1", "s3"));
  Answer("s2", {Value("")});
  Learn(MapOf(3, "s1", "s3"));
  EXPECT_FALSE(streams_.contains("s2"));
}

TEST_F(RouterTest, BackupsTakeTurnsAndWhatTheyRefuseGoesToThePrimary) {
  Learn(MapOf(2, "s1", "s2", {"b1", "b2"}));
  const Outcome outcome = Submit(Batch({Get("a", true), Get("d", true)}));
  EXPECT_EQ(Take("b1"), "a");
  EXPECT_EQ(Take("b2"), "d");
  Answer("b1", {Value("hot")});
  Answer("b2", {Moved("s2", 2)});
  EXPECT_EQ(Take("s2"), "d");
  Answer("s2", {Value("cold")});
  EXPECT_EQ(Show(outcome), "hot cold");
  Submit(Get("a", true));
  EXPECT_EQ(Take("b1"), "a");
}

TEST_F(RouterTest, ASilentBackupLosesItsReadsToThePrimary) {
  Learn(MapOf(2, "s1", "s2", {"b1"}));
  Submit(Get("a", true));
  EXPECT_EQ(Take("b1"), "a");
  Pass(300ms);
  Submit(Get("d", true));
  EXPECT_EQ(Take("s2"), "a d");
}

TEST_F(RouterTest, InProxyModeAllGoesToOneMasterAndThenToTheNext) {
  Restart({.proxies = {"m1", "m2"}});
  Learn(MapOf(1, "s1", "s2"));
  Submit(Batch({Get("a"), Get("b", true)}));
  EXPECT_EQ(Take("m1"), "a b");
  Break("m1");
  EXPECT_EQ(Take("m2"), "a b");
}

TEST_F(RouterTest, RefusesWhatPassesItsLimitsUntilThereIsRoom) {
  Restart({.proxies = {"m"}, .max_pending_operations = 2});
  Submit(Batch({Get("a"), Get("b"), Get("d")}));  // Alone, so it is let in.
  const Outcome refused = Submit(Put("f", "1"));
  EXPECT_EQ(Show(refused), "TRY_LATER");
  EXPECT_THAT(MessageOf(refused), HasSubstr("2 operations"));
  Take("m");
  Answer("m", {Value(""), Value(""), Value("")});
  EXPECT_EQ(Show(Submit(Put("f", "1"))), "pending");
}

TEST_F(RouterTest, CopiesForEqualReadsEndAtTheLimitOnResults) {
  Restart({.proxies = {"m"}, .max_result_bytes = 10});
  for (int round = 0; round < 2; ++round) {
    const std::vector reads = {Submit(Get("a")), Submit(Get("a")), Submit(Get("a"))};
    EXPECT_EQ(Take("m"), "a");
    Answer("m", {Value("12345")});
    EXPECT_EQ(Show(reads[0]), "12345");
    EXPECT_EQ(Show(reads[1]), "12345");
    EXPECT_EQ(Show(reads[2]), "TRY_LATER");
    EXPECT_THAT(MessageOf(reads[2]), HasSubstr("10 bytes"));
  }
}

}  // namespace
}  // namespace thermos

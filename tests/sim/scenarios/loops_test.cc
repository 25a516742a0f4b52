// Servers with several loops, which hand requests over and may hang one at a time.
#include <glog/logging.h>

#include "absl/strings/str_cat.h"
#include "tests/sim/scenarios/scenario.h"

namespace thermos {
namespace {

TEST(Loops, ServersWithUnequalLoopsReplicateAndRecover) {
  Scenario cluster({.groups = 6, .loops = 4, .unequal_loops = true});
  const Data data = cluster.Load();
  cluster.PrimaryOf("a").Crash();
  cluster.BackupOf("a").Crash();
  EXPECT_EQ(cluster.Read(data), data);
  cluster.Heal();
  cluster.RunUntilHealthy();
  EXPECT_EQ(cluster.Read(data), data);
}

TEST(Loops, ABatchAcrossLoopsIsAnsweredInItsOwnOrder) {
  Scenario cluster({.data_shards = 1, .parity_shards = 0, .groups = 6, .loops = 3});
  v1::BatchRequest batch;
  for (int i = 0; i < 300; ++i) *batch.add_operations() = IncrementOf(absl::StrCat(i % 30));
  const v1::BatchResponse response = cluster.Call(batch);
  for (int i = 0; i < 300; ++i) EXPECT_EQ(response.results(i).increment().value(), i / 30 + 1);
}

// A key whose primary is `server`, on another loop than `other`.
std::string KeyOnOtherLoop(Scenario& cluster, SimServer& server, const std::string& other) {
  const ServerState& state = *server.node().state();
  for (int i = 0;; ++i) {
    std::string key = absl::StrCat("other", i);
    const PartitionId partition = cluster.PartitionOf(key);
    if (&cluster.PrimaryOf(key) == &server && !cluster.map().primary(partition).decoding &&
        state.LoopOf(partition) != state.LoopOf(cluster.PartitionOf(other))) {
      return key;
    }
    CHECK_LT(i, 10'000);
  }
}

TEST(Loops, ABatchMayTakeARoundForEachRead) {
  Scenario cluster({.data_shards = 1, .parity_shards = 0, .loops = 2});
  SimServer& server = cluster.PrimaryOf("a");
  const std::string other = KeyOnOtherLoop(cluster, server, "a");
  cluster.Put("a", std::string(100, 'v'));
  for (const auto& [read, erased] :
       {std::pair<std::string, std::string>("a", other), {other, "a"}}) {
    v1::BatchRequest batch;
    for (int i = 0; i < 32'000; ++i) {
      *batch.add_operations() = GetOf(read);
      *batch.add_operations() = DeleteOf(erased);
    }
    const v1::BatchResponse response = cluster.Call(batch);
    EXPECT_EQ(response.results(63'998).get().value().size(), 100);
    cluster.Put(other, std::string(100, 'v'));
  }
}

TEST(Loops, ALaterRoundDoesNotOvertakeAStepThatHasGivenUp) {
  Scenario cluster({.groups = 10, .loops = 2});
  const std::string cold = cluster.ColdKey(cluster.Load(2000), cluster.PartitionOf("a"));
  cluster.HoldDecodes();
  cluster.FailOver("a");
  SimServer& successor = cluster.PrimaryOf("a");
  const std::string other = KeyOnOtherLoop(cluster, successor, "a");
  cluster.Put("a", std::string(70 * kKiB, 'v'));  // Its reply needs a round of its own.
  v1::BatchRequest batch;
  for (const v1::Operation& operation :
       {GetOf("a"), PutOf(other, "1"), IncrementOf(cold), PutOf(other, "2"), PutOf(cold, "new")}) {
    *batch.add_operations() = operation;
  }
  std::optional<v1::BatchResponse> answer;
  successor.Serve(batch, 50ms, [&answer](v1::BatchResponse&& response) { answer = response; });
  cluster.RunUntil("it answers", [&answer] { return answer.has_value(); });
  EXPECT_TRUE(answer->results(0).get().found());
  EXPECT_THAT(answer->results(2), FailsWith(v1::Error::TRY_LATER));
  EXPECT_THAT(answer->results(4), FailsWith(v1::Error::TRY_LATER));
}

TEST(Loops, OneThatHangsCostsItsServerNoLeaseAndNoHeartbeat) {
  Scenario cluster({.groups = 2, .loops = 2});
  cluster.Put("a", "value");
  SimServer& primary = cluster.PrimaryOf("a");
  const uint64_t version = cluster.map().version;
  primary.loop(Raw(cluster.map().GroupOf(cluster.PartitionOf("a")))).set_hangs(true);
  cluster.RunFor(5 * cluster.map().settings.failure_timeout);
  cluster.Heal();
  EXPECT_EQ(cluster.Ask(primary, GetOf("a"), 1ms).get().value(), "value");
  EXPECT_EQ(cluster.map().version, version);
}

// The lease thread learns of the new map at once, while the loop still has the old roles (R6).
TEST(Loops, OneThatWakesAfterItWasDeposedNeverShowsTheOldValue) {
  Scenario cluster({.groups = 1});
  cluster.Put("a", "old");
  SimServer& old_primary = cluster.PrimaryOf("a");
  old_primary.loop().set_hangs(true);
  std::optional<v1::Result> read;
  old_primary.Serve(BatchOf(GetOf("a")), 0us,
                    [&read](v1::BatchResponse&& response) { read = response.results(0); });
  cluster.RejectMasters(old_primary);
  cluster.RunUntil("it is deposed", [&] { return &cluster.PrimaryOf("a") != &old_primary; });
  cluster.RunFor(50ms);  // The client hears of it.
  cluster.Put("a", "new");
  cluster.network().MendAll();
  cluster.RunFor(1s);

  cluster.Heal();
  cluster.RunUntil("it answers", [&read] { return read.has_value(); });
  EXPECT_TRUE(read->has_error()) << read->ShortDebugString();
}

}  // namespace
}  // namespace thermos

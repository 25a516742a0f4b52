// What is tried again, and what never is.
#include <deque>
#include <random>

#include "tests/unit/client/router/router_fixture.h"

namespace thermos {
namespace {

using op::Batch;
using op::Get;
using op::Put;
using ::testing::HasSubstr;

v1::Result TryAgain() { return ErrorResult(v1::Error::TRY_LATER, "recovering"); }

TEST_F(RouterTest, ABrokenStreamLeavesItsWritesUnknownAndRetriesTheRest) {
  const Outcome sent = Submit(Batch({Put("a", "1"), Get("d")}));
  Take("s2");
  Submit(Put("a", "2"));
  Break("s2");
  Pass(10ms);
  EXPECT_EQ(Take("s2"), "a=2 d");
  Answer("s2", {Applied(), Value("D")});
  EXPECT_EQ(Show(sent), "OUTCOME_UNKNOWN D");
}

TEST_F(RouterTest, TheEndOfAStreamSettlesEveryBatchUnderWay) {
  for (const bool refused : {false, true}) {
    Restart({.proxies = {"m"}, .early_batch_operations = 1});
    const Outcome first = Submit(Put("a", "1"));
    EXPECT_EQ(Take("m"), "a=1");
    const Outcome second = Submit(Batch({Put("b", "1"), Get("d")}));
    EXPECT_EQ(Take("m"), "b=1 d");
    refused ? Refuse("m") : Break("m");
    Pass(10ms);
    EXPECT_EQ(Take("m"), refused ? "a=1 b=1 d" : "d");
    EXPECT_EQ(Show(first), refused ? "pending" : "OUTCOME_UNKNOWN");
  }
}

TEST_F(RouterTest, AWriteThatNeverLeftSurelyDidNothing) {
  const Outcome outcome = Submit(Put("a", "1"), 100ms);
  Break("s2");
  Pass(100ms);
  EXPECT_EQ(Show(outcome), "TRY_LATER");
  EXPECT_THAT(MessageOf(outcome), HasSubstr("s2: connection lost"));
  EXPECT_EQ(Take("s2"), "");
}

TEST_F(RouterTest, AWriteOnARefusedStreamIsSentAgain) {
  const Outcome outcome = Submit(Put("a", "1"));
  EXPECT_EQ(Take("s2"), "a=1");
  Refuse("s2");
  Pass(10ms);
  EXPECT_EQ(Take("s2"), "a=1");
  Answer("s2", {Applied()});
  EXPECT_EQ(Show(outcome), "ok");
}

TEST_F(RouterTest, AWriteWhoseDeadlinePassesAtTheServerIsUnknown) {
  const Outcome late = Submit(Batch({Put("a", "1"), Get("d")}), 100ms);
  const Outcome patient = Submit(Get("d"));
  EXPECT_EQ(Take("s2"), "a=1 d");
  Pass(100ms);
  EXPECT_EQ(Show(late), "OUTCOME_UNKNOWN TRY_LATER");
  Answer("s2", {TryAgain(), Value("D")});
  EXPECT_EQ(Show(patient), "D");
  Pass(1s);
  EXPECT_EQ(Take("s2"), "");
}

TEST_F(RouterTest, ARecoveringSlotKeepsItsOrderAndHoldsUpNoOther) {
  Submit(Put("a", "1"));
  Take("s2");
  Answer("s2", {TryAgain()});
  Submit(Batch({Put("a", "2"), Get("d")}));
  EXPECT_EQ(Take("s2"), "d");
  Answer("s2", {Value("")});
  Pass(10ms);
  EXPECT_EQ(Take("s2"), "a=1 a=2");
}

TEST_F(RouterTest, ACallerThatSkipsRecoveringKeysHearsTryAgainAtOnce) {
  v1::BatchRequest batch = Batch({Get("a"), Put("a", "1"), Get("d")});
  batch.set_skip_recovering(true);
  const Outcome outcome = Submit(batch);
  Take("s2");
  Answer("s2", {TryAgain(), TryAgain(), Value("D")});
  EXPECT_EQ(Show(outcome), "TRY_LATER TRY_LATER D");
}

TEST_F(RouterTest, TheLastRefusalIsTheErrorAtTheDeadline) {
  const Outcome outcome = Submit(Put("a", "1"), 100ms);
  Take("s2");
  Answer("s2", {ErrorResult(v1::Error::CLUSTER_DOWN, "too few servers")});
  Pass(100ms);
  EXPECT_EQ(Show(outcome), "CLUSTER_DOWN");
  EXPECT_THAT(MessageOf(outcome), HasSubstr("too few servers"));
}

TEST_F(RouterTest, ADeadPrimaryOfAStoppedGroupMeansThatTheClusterIsDown) {
  v1::SlotMap map = MapOf(2, "s1", "s2");
  map.mutable_partitions(1)->set_stopped(true);
  Learn(map);
  const Outcome outcome = Submit(Batch({Get("a"), Get("b")}), 100ms);
  Break("s1");
  Break("s2");
  Pass(100ms);
  EXPECT_EQ(Show(outcome), "CLUSTER_DOWN TRY_LATER");
}

TEST_F(RouterTest, AReadIsNotRetriedPastALaterWriteToItsKey) {
  const Outcome outcome = Submit(Batch({Get("a"), Put("a", "1")}));
  Take("s2");
  Break("s2");
  EXPECT_EQ(Show(outcome), "TRY_LATER OUTCOME_UNKNOWN");
}

TEST_F(RouterTest, AReadIsRetriedPastAPutOfElementsInAnotherDatabaseWhichIsNot) {
  v1::Operation other = Put("a", "");
  other.mutable_put()->set_database(1);
  other.mutable_put()->mutable_elements()->set_type(v1::Elements::STREAM);
  const Outcome outcome = Submit(Batch({Get("a"), other}));
  Take("s2");
  Break("s2");
  Learn(MapOf(2, "s1", "s3"));
  EXPECT_EQ(Take("s3"), "a");
  Answer("s3", {Value("1")});
  EXPECT_EQ(Show(outcome), "1 OUTCOME_UNKNOWN");
}

TEST_F(RouterTest, ASilentServerGivesUpOnlyTheSlotsThatHaveMoved) {
  Learn(MapOf(2, "s1", "s1"));
  const Outcome outcome = Submit(Batch({Put("a", "1"), Get("d"), Put("b", "1")}));
  Take("s1");
  Submit(Put("a", "2"));
  Pass(1s);
  Learn(MapOf(3, "s1", "s2"));
  Pass(10ms);
  EXPECT_EQ(Take("s2"), "a=2 d");
  Answer("s2", {Applied(), Value("D")});
  Answer("s1", {Applied(), Value("stale"), Applied()});
  EXPECT_EQ(Show(outcome), "OUTCOME_UNKNOWN D ok");
}

TEST_F(RouterTest, AStreamThatStaysSilentIsReplaced) {
  Submit(Get("a"), 1s);
  Take("s2");
  Submit(Put("d", "1"), 60s);
  Pass(13s);
  EXPECT_EQ(Take("s2"), "d=1");
}

TEST_F(RouterTest, AResponseThatDoesNotMatchProvesNothing) {
  const Outcome wrong_kind = Submit(Put("a", "1"));
  Take("s2");
  Answer("s2", {Value("")});
  EXPECT_EQ(Show(wrong_kind), "OUTCOME_UNKNOWN");
  const Outcome wrong_count = Submit(Put("a", "1"));
  Take("s2");
  Answer("s2", {});
  EXPECT_EQ(Show(wrong_count), "OUTCOME_UNKNOWN");
  EXPECT_FALSE(streams_.contains("s2"));
}

TEST_F(RouterTest, ShutdownFinishesEverything) {
  const Outcome outcome = Submit(Batch({Put("a", "1"), Put("b", "1")}));
  Take("s2");
  router_->Shutdown();
  EXPECT_EQ(Show(Submit(Get("a"))), "INVALID_ARGUMENT");
  EXPECT_EQ(Show(outcome), "OUTCOME_UNKNOWN TRY_LATER");
  EXPECT_TRUE(streams_.empty());
}

// Servers that refuse, move, stall and break at random. Writes are numbered, and each key's must
// run in rising order, which also rules out running one twice.
class RandomFaults : public RouterTest, public testing::WithParamInterface<int> {
 protected:
  size_t Below(size_t bound) { return random_() % bound; }
  std::string AnyServer() { return "s" + std::to_string(Below(3)); }

  void SubmitOne() {
    const std::string key = std::vector{"a", "b", "d", "{a}x"}[Below(4)];
    const Duration timeout = 10ms * (1 + Below(100));
    if (Below(3) == 0) {
      reads_.push_back(Submit(Get(key, Below(2) == 0), timeout));
    } else {
      writes_.push_back(Submit(Put(key, std::to_string(writes_.size())), timeout));
      ran_.push_back(false);
    }
  }

  void Receive(const std::string& server) {
    if (Take(server).empty()) return;
    std::vector<v1::Result> results;
    for (const v1::Operation& operation : taken_.operations()) {
      if (Below(5) == 0) {  // Even between two that run on one key.
        results.push_back(Below(2) == 0 ? TryAgain() : Moved(AnyServer(), version_ + Below(2)));
      } else if (operation.has_put()) {
        const int number = std::stoi(operation.put().value());
        int& newest = newest_.try_emplace(operation.put().key(), -1).first->second;
        EXPECT_GT(number, std::exchange(newest, number));
        ran_[number] = true;
        results.push_back(Applied());
      } else {
        results.push_back(Value(""));
      }
    }
    unanswered_[streams_[server].id].push_back(results);
    overlapped_ |= unanswered_[streams_[server].id].size() > 1;
  }

  void Step() {
    const std::string server = AnyServer();
    const size_t dice = Below(100);
    if (dice < 30) return SubmitOne();
    if (dice < 35) return Pass(10ms * (1 + Below(25)));
    if (dice < 37) return Learn(MapOf(++version_, server, AnyServer(), {"s2"}));
    if (!streams_.contains(server)) return;
    if (dice < 40) return Break(server);
    if (dice < 70) return Receive(server);
    auto& unanswered = unanswered_[streams_[server].id];
    if (unanswered.empty()) return;
    Answer(server, unanswered.front());
    unanswered.pop_front();
  }

  std::mt19937 random_{static_cast<uint32_t>(GetParam())};
  uint64_t version_ = 1;
  std::vector<Outcome> reads_;
  std::vector<Outcome> writes_;
  std::vector<bool> ran_;
  std::map<std::string, int> newest_;
  std::map<StreamId, std::deque<std::vector<v1::Result>>> unanswered_;
  bool overlapped_ = false;  // A stream has had several batches under way.
};

TEST_P(RandomFaults, WritesRunInOrderAtMostOnceAndAsReported) {
  const bool early_batches = GetParam() >= 50;
  if (early_batches) {
    Restart({.early_batch_operations = 1});
    Learn(MapOf(1, "s1", "s2"));
  }
  for (int step = 0; step < 10000; ++step) Step();
  EXPECT_TRUE(overlapped_ || !early_batches);
  Pass(1s);
  EXPECT_TRUE(router_->idle());
  for (const Outcome& read : reads_) EXPECT_THAT(Show(read), testing::AnyOf("", "TRY_LATER"));
  size_t applied = 0;
  for (size_t i = 0; i < writes_.size(); ++i) {
    const std::string outcome = Show(writes_[i]);
    if (outcome == "OUTCOME_UNKNOWN") continue;
    EXPECT_EQ(outcome, ran_[i] ? "ok" : "TRY_LATER");
    applied += ran_[i];
  }
  EXPECT_GT(applied, writes_.size() / 3);
}

INSTANTIATE_TEST_SUITE_P(Seeds, RandomFaults, testing::Range(0, 100));

}  // namespace
}  // namespace thermos

// Transactions across partitions, when something fails in the middle of one. With one group of
// three, the keys a, b and c have three different primaries.
#include <functional>
#include <string>

#include "tests/sim/scenarios/redis_user.h"

namespace thermos {
namespace {

using testing::AnyOf;
using testing::StartsWith;

constexpr char kTransfer[] = "MULTI; DECRBY a 2; INCR b; INCR c; EXEC";
constexpr char kTransferred[] = "*3 :3 :6 :6";
constexpr char kBefore[] = "*3 $1 5 $1 5 $1 5";
constexpr char kAfter[] = "*3 $1 3 $1 6 $1 6";

// Causes the fault at one moment after another, until the transfer has ended everywhere before it.
void AtEveryMomentOfATransfer(WalMode wal, const std::function<void(Scenario&)>& fault) {
  int moments = 0;
  for (bool is_over = false; !is_over; ++moments) {
    SCOPED_TRACE(moments);
    Scenario cluster({.groups = 1, .wal = wal});
    RedisUser user(cluster);
    ASSERT_EQ(user("MSET a 5 b 5 c 5"), "+OK");
    cluster.RunUntilHealthy();
    user.Send(kTransfer);
    cluster.RunFor(moments * (wal == WalMode::kOff ? 150us : 350us));
    is_over = user.is_answered() && IntentsAt(cluster, "b") + IntentsAt(cluster, "c") == 0;
    fault(cluster);
    const std::string reply = user.Await();
    cluster.Heal();
    cluster.RunUntilHealthy();
    const std::string balances = RedisUser(cluster)("MGET a b c");
    if (reply.starts_with("-UNCERTAIN")) {
      ASSERT_THAT(balances, AnyOf(kBefore, kAfter));
    } else {
      ASSERT_EQ(balances, reply == kTransferred ? kAfter : kBefore) << reply;
    }
  }
  EXPECT_GT(moments, 10);
}

TEST(TransferIsWholeOrAbsent, WhenItsHomeDies) {
  AtEveryMomentOfATransfer(WalMode::kOff, [](Scenario& cluster) { cluster.FailOver("a"); });
}

TEST(TransferIsWholeOrAbsent, WhenAParticipantDies) {
  AtEveryMomentOfATransfer(WalMode::kOff, [](Scenario& cluster) { cluster.FailOver("b"); });
}

TEST(TransferIsWholeOrAbsent, WhenBothDie) {
  AtEveryMomentOfATransfer(WalMode::kOff, [](Scenario& cluster) {
    cluster.PrimaryOf("b").Crash();
    cluster.FailOver("a");
  });
}

TEST(TransferIsWholeOrAbsent, WhenItsHomeIsReplacedWhilePaused) {
  AtEveryMomentOfATransfer(WalMode::kOff, [](Scenario& cluster) {
    SimServer& home = cluster.PrimaryOf("a");
    home.Pause();
    cluster.RunFor(1s);
    home.Resume();
  });
}

TEST(TransferIsWholeOrAbsent, WhenTheMasterDies) {
  AtEveryMomentOfATransfer(WalMode::kOff, [](Scenario& cluster) { cluster.master().Crash(); });
}

TEST(TransferIsWholeOrAbsent, AfterAPowerCut) {
  for (const WalMode wal : {WalMode::kAsync, WalMode::kSync}) {
    AtEveryMomentOfATransfer(wal, [](Scenario& cluster) { cluster.CutPower(); });
  }
}

// The transfer has committed, and b and c have not heard of it.
class UnfinishedTransfer : public testing::Test {
 protected:
  UnfinishedTransfer() {
    EXPECT_EQ(user("MSET a 5 b 5 c 5"), "+OK");
    cluster.RunUntilHealthy();
    LoseStepMessages(cluster, StepMessage::FINISH);
  }

  // The request waits, and is answered once the verdict has come.
  std::string AskPrimaryOfB(const std::string& request) {
    RedisUser direct(cluster, cluster.PrimaryOf("b"));
    direct.Send(request);
    cluster.RunFor(300ms);
    EXPECT_FALSE(direct.is_answered()) << request << ": " << direct.Await();
    cluster.Heal();
    return direct.Await();
  }

  Scenario cluster{{.groups = 1}};
  RedisUser user{cluster};
};

TEST_F(UnfinishedTransfer, HoldsUpAReadAndNoOtherKey) {
  ASSERT_EQ(user(kTransfer), kTransferred);
  EXPECT_EQ(user("INCR {b}other"), ":1");
  EXPECT_EQ(AskPrimaryOfB("GET b"), "$1 6");
}

TEST_F(UnfinishedTransfer, HoldsUpAWrite) {
  ASSERT_EQ(user(kTransfer), kTransferred);
  EXPECT_EQ(AskPrimaryOfB("INCR b"), ":7");
}

TEST_F(UnfinishedTransfer, HoldsUpAReadOnASuccessor) {
  ASSERT_EQ(user(kTransfer), kTransferred);
  cluster.FailOver("b");
  EXPECT_EQ(AskPrimaryOfB("GET b"), "$1 6");
}

TEST_F(UnfinishedTransfer, HoldsUpAReadOnAnHeir) {
  ASSERT_EQ(user(kTransfer), kTransferred);
  SimServer& heir = cluster.BackupOf("b");
  ASSERT_EQ(cluster.MoveRole(cluster.PartitionOf("b"), heir), absl::OkStatus());
  cluster.RunUntil("the move ends", [&] { return &cluster.PrimaryOf("b") == &heir; });
  EXPECT_EQ(AskPrimaryOfB("GET b"), "$1 6");
}

TEST_F(UnfinishedTransfer, HoldsUpACount) {
  ASSERT_EQ(user("RENAME a {b}a"), "+OK");
  EXPECT_EQ(AskPrimaryOfB("DBSIZE"), ":2");
}

TEST_F(UnfinishedTransfer, HoldsUpAScan) {
  ASSERT_EQ(user("RENAME a {b}a"), "+OK");
  EXPECT_EQ(AskPrimaryOfB("KEYS *a"), "*1 $4 {b}a");
}

TEST_F(UnfinishedTransfer, WithAScanBehindItHoldsUpNoOtherKey) {
  ASSERT_EQ(user(kTransfer), kTransferred);
  RedisUser scanner(cluster, cluster.PrimaryOf("b"));
  scanner.Send("DBSIZE");
  cluster.RunFor(200ms);
  EXPECT_EQ(RedisUser(cluster, cluster.PrimaryOf("b"))("INCR {b}other"), ":1");
  EXPECT_FALSE(scanner.is_answered());
}

TEST_F(UnfinishedTransfer, HoldsUpAWatch) {
  ASSERT_EQ(user(kTransfer), kTransferred);
  EXPECT_EQ(AskPrimaryOfB("WATCH b; MULTI; GET b; EXEC"), "*1 $1 6");
}

TEST_F(UnfinishedTransfer, IsNotReadPastOnABackup) {
  ASSERT_EQ(user(kTransfer), kTransferred);
  cluster.RunFor(100ms);
  EXPECT_THAT(cluster.Ask(cluster.BackupOf("b"), GetOf("b", /*allow_backup=*/true)),
              FailsWith(v1::Error::MOVED));
}

TEST_F(UnfinishedTransfer, KeepsAKeyWhoseExpiryItHasRemoved) {
  ASSERT_EQ(user("PEXPIRE b 100; MULTI; INCR a; PERSIST b; EXEC"), "*2 :6 :1");
  EXPECT_EQ(AskPrimaryOfB("GET b"), "$1 5");
}

TEST_F(UnfinishedTransfer, IsFinishedByTheSuccessorOfItsHome) {
  ASSERT_EQ(user(kTransfer), kTransferred);
  cluster.FailOver("a");
  EXPECT_EQ(AskPrimaryOfB("GET b"), "$1 6");
}

// The decision must not be dropped before the participant's disk has the writes.
TEST(FinishedTransfer, OutlastsAPowerCutWhileAParticipantsDiskIsSlow) {
  Scenario cluster({.groups = 1, .wal = WalMode::kAsync});
  RedisUser user(cluster);
  ASSERT_EQ(user("MSET a 5 b 5 c 5"), "+OK");
  cluster.RunUntilHealthy();
  ASSERT_EQ(user(kTransfer), kTransferred);
  cluster.PrimaryOf("b").set_disk_stalled(true);
  cluster.RunFor(2s);
  cluster.CutPower();
  cluster.Heal();
  cluster.RunUntilHealthy();
  EXPECT_EQ(RedisUser(cluster)("MGET a b c"), kAfter);
}

TEST(PreparedTransfer, HoldsNoKeyOnceItsHomeHasAnotherPrimary) {
  Scenario cluster({.groups = 1});
  RedisUser user(cluster);
  ASSERT_EQ(user("MSET a 5 b 5 c 5"), "+OK");
  cluster.RunUntilHealthy();
  user.Send(kTransfer);
  cluster.RunUntil("b has prepared", [&] { return IntentsAt(cluster, "b") == 1; });
  cluster.FailOver("a");
  cluster.RunFor(400ms);
  EXPECT_EQ(IntentsAt(cluster, "b") + IntentsAt(cluster, "c"), 0);
  EXPECT_THAT(user.Await(), StartsWith("-UNCERTAIN"));
  EXPECT_EQ(user("MGET a b c"), kBefore);
}

TEST(PreparedTransfer, IsNotAbortedWhileItsHomeMayYetCommit) {
  Scenario cluster({.groups = 1, .settings = {.failure_timeout = 2s}, .wal = WalMode::kAsync});
  RedisUser user(cluster);
  ASSERT_EQ(user("MSET a 5 b 5 c 5"), "+OK");
  cluster.RunUntilHealthy();
  cluster.PrimaryOf("c").set_disk_stalled(true);
  user.Send(kTransfer);
  cluster.RunFor(400ms);
  EXPECT_EQ(IntentsAt(cluster, "b"), 1);
  cluster.Heal();
  EXPECT_EQ(user.Await(), kTransferred);
  EXPECT_EQ(user("MGET a b c"), kAfter);
}

TEST(PreparedTransfer, LosesItsKeysIfTheLossOfItsHomeIsAccepted) {
  Scenario cluster({.data_shards = 1, .parity_shards = 0, .spare_servers = 2, .groups = 3});
  ASSERT_NE(&cluster.PrimaryOf("a"), &cluster.PrimaryOf("b"));
  RedisUser user(cluster);
  ASSERT_EQ(user("MSET a 5 b 5 {b}other 5"), "+OK");
  cluster.RunUntilHealthy();
  LoseStepMessages(cluster, StepMessage::FINISH);
  ASSERT_EQ(user("MULTI; DECR a; INCR b; EXEC"), "*2 :4 :6");
  cluster.PrimaryOf("a").Crash();
  cluster.Heal();
  cluster.RunUntilState(v1::ClusterStatus::UNAVAILABLE);
  cluster.RunFor(1s);
  EXPECT_EQ(IntentsAt(cluster, "b"), 1);
  cluster.AcceptLoss();
  cluster.RunUntilHealthy();
  EXPECT_EQ(user("MGET a b {b}other"), "*3 $-1 $-1 $1 5");
}

// Its client would send it again after a second.
TEST(CommittedTransfer, IsUncertainInTimeIfTheHomesDiskIsSlow) {
  Scenario cluster({.groups = 1, .wal = WalMode::kAsync});
  RedisUser user(cluster);
  ASSERT_EQ(user("MSET a 5 b 5 c 5"), "+OK");
  cluster.PrimaryOf("a").set_disk_stalled(true);
  user.Send(kTransfer);
  cluster.RunFor(990ms);
  ASSERT_TRUE(user.is_answered());
  EXPECT_THAT(user.Await(), StartsWith("-UNCERTAIN"));
  cluster.Heal();
  EXPECT_EQ(user("MGET a b c"), kAfter);
}

class ClientOfAStandby : public testing::Test {
 protected:
  ClientOfAStandby() {
    cluster.RunFor(1s);
    EXPECT_EQ(user("MGET a b"), "*2 $-1 $-1");
  }

  std::string AnswerWithinASecond(const std::string& pipeline) {
    user.Send(pipeline);
    cluster.RunFor(950ms);
    return user.is_answered() ? user.Await() : "none";
  }

  Scenario cluster{{.masters = 2, .groups = 1, .settings = {.failure_timeout = 5s}}};
  SimMaster& leader = cluster.master();
  SimMaster& standby = *cluster.masters()[cluster.masters()[0] == &leader ? 1 : 0];
  RedisUser user{cluster, standby};
};

TEST_F(ClientOfAStandby, IsAnsweredInTimeWhenTheLeaderIsCutOffAndThenServedThere) {
  cluster.network().Cut(leader, standby);
  EXPECT_THAT(AnswerWithinASecond("INCR a"), StartsWith("-UNCERTAIN"));
  for (int count = 2; count < 8; ++count) {
    EXPECT_EQ(AnswerWithinASecond("INCR a"), absl::StrCat(":", count));
  }
}

TEST_F(ClientOfAStandby, IsAnsweredInTimeWhenAPipelineThatHasCountedMeetsAFailure) {
  cluster.PrimaryOf("c").Pause();
  EXPECT_THAT(AnswerWithinASecond("INCR a; MSET b 1 c 1"), StartsWith("-TRYAGAIN"));
}

TEST(LostLock, MakesTheStepRunAgainOnWhatTheKeyHoldsNow) {
  Scenario cluster({.groups = 1, .settings = {.failure_timeout = 2s}});
  RedisUser user(cluster);
  ASSERT_EQ(user("MSET a 5 b 5 c 5"), "+OK");
  cluster.RunUntilHealthy();
  // The step has read b, and waits for c. An older one then takes b from it.
  SimServer& home = cluster.PrimaryOf("a");
  cluster.network().Cut(cluster.PrimaryOf("c"), home);
  user.Send(kTransfer);
  cluster.RunFor(10ms);
  RedisUser older(cluster, cluster.PrimaryOf("b"));
  older.ActAsMaster();
  ASSERT_EQ(older("CLUSTER STEP 100 5000; MSET b 1 {c}other 1"), "+OK");
  cluster.Heal();
  EXPECT_EQ(user.Await(), "*3 :3 :2 :6");
}

}  // namespace
}  // namespace thermos

// The simulator pauses a process only between calls. These pause one in the middle of a step.
#include <gtest/gtest.h>

#include <functional>
#include <optional>

#include "cacheserver/node/node.h"
#include "common/map/map_codec.h"
#include "tests/unit/cacheserver/node/quiet_shell.h"

namespace thermos {
namespace {

constexpr Duration kMasterLease = std::chrono::milliseconds(250);

// One server without backups, which has just been given a lease by the master.
class PausedStep : public testing::Test, private Clock, private QuietShell, private Job {
 protected:
  enum class Renewal { kNever, kMeanwhile, kSoonAfter };

  std::optional<Failure::Kind> Outcome(Access access, Duration pause,
                                       Renewal renewal = Renewal::kNever) {
    const ServerInfo self{.id = ServerId{1}, .name = "s1", .address = "server:1", .loops = 1};
    Node node({self}, *this, *this);
    internal::Directive directive;
    *directive.mutable_map() = ToProto(ClusterMap{
        .cluster_id = ClusterId{1}, .version = 1, .servers = {self}, .groups = {{{{self.id}}}}});
    directive.set_lease_us(kMasterLease.count());
    EXPECT_TRUE(node.OnDirective(directive).ok());

    steps_.push_back({.access = access});
    terms.replies = &replies_;
    PlanRound();
    meanwhile_ = [&] {
      now_ += pause;
      directive.clear_map();
      directive.set_lease_asked_at_us(now_.time_since_epoch().count());
      EXPECT_TRUE(renewal != Renewal::kMeanwhile || node.OnDirective(directive).ok());
    };
    node.loop(0).Submit(*this);
    if (renewal == Renewal::kSoonAfter) {
      EXPECT_FALSE(finished_);
      EXPECT_TRUE(node.OnDirective(directive).ok());
      node.loop(0).Work();
    }
    EXPECT_TRUE(finished_);
    return failure_;
  }

 private:
  Instant Now() const override { return now_; }
  UnixMillis WallNow() const override { return 1; }

  void Run(const Step& step, PartitionKeyspace& keyspace, ByteBuffer& /*reply*/) override {
    meanwhile_();
    if (HasAny(step.access, Access::kWrite)) keyspace.Put({"key", "value"});
  }
  void Fail(const Step& /*step*/, const Failure& failure, ByteBuffer& /*reply*/) override {
    failure_ = failure.kind;
  }
  void Finish() override { finished_ = true; }

  Instant now_{};
  std::function<void()> meanwhile_;
  ByteBuffer replies_;
  std::optional<Failure::Kind> failure_;
  bool finished_ = false;
};

TEST_F(PausedStep, IsAnsweredWithinTheLease) {
  EXPECT_EQ(Outcome(Access::kRead, kMasterLease / 2), std::nullopt);
}

TEST_F(PausedStep, IsAnsweredIfTheLeaseWasRenewedMeanwhile) {
  EXPECT_EQ(Outcome(Access::kWrite, 2 * kMasterLease, Renewal::kMeanwhile), std::nullopt);
}

TEST_F(PausedStep, WaitsForALeaseThatIsOnlyLate) {
  EXPECT_EQ(Outcome(Access::kRead, kMasterLease, Renewal::kSoonAfter), std::nullopt);
}

TEST_F(PausedStep, AReadThatOutlastsTheLeaseIsWithdrawn) {
  EXPECT_EQ(Outcome(Access::kRead, 4 * kMasterLease), Failure::Kind::kTryAgain);
}

TEST_F(PausedStep, AWriteThatOutlastsTheLeaseIsNotAcknowledged) {
  EXPECT_EQ(Outcome(Access::kWrite, 4 * kMasterLease), Failure::Kind::kOutcomeUnknown);
}

}  // namespace
}  // namespace thermos

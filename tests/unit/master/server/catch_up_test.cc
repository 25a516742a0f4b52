#include "master/server/catch_up.h"

#include <gtest/gtest.h>

namespace thermos {
namespace {

class StandingBy : public testing::Test, private Clock {
 protected:
  StandingBy() {
    catch_up_.SetReader([this] { ++reads_asked_; });
    catch_up_.OnRead(now_, /*worth_waiting=*/true);
  }

  Instant Now() const override { return now_; }
  UnixMillis WallNow() const override { return 0; }

  Instant Pass(Duration time = Duration(1)) { return now_ += time; }
  void Ask() {
    catch_up_.Await([this] { ++answers_; });
  }

  Instant now_;
  CatchUp catch_up_{*this};
  int reads_asked_ = 0;
  int answers_ = 0;
};

TEST_F(StandingBy, OnlyAReadThatBeganAfterACallAnswersIt) {
  const Instant under_way_since = Pass();
  Pass();
  Ask();
  EXPECT_EQ(reads_asked_, 1);
  catch_up_.OnRead(under_way_since, /*worth_waiting=*/true);
  EXPECT_EQ(answers_, 0);
  catch_up_.OnRead(Pass(), /*worth_waiting=*/true);
  EXPECT_EQ(answers_, 1);
}

TEST_F(StandingBy, NothingWaitsWhereAnotherReadIsOfNoUse) {
  Ask();
  catch_up_.OnRead(now_, /*worth_waiting=*/false);
  EXPECT_EQ(answers_, 1);
  Ask();
  EXPECT_EQ(answers_, 2);
}

TEST_F(StandingBy, WaitsAreLimitedInNumberAndTime) {
  for (size_t calls = 0; calls <= CatchUp::kMaxWaiting; ++calls) Ask();
  Pass(CatchUp::kLongestWait);
  catch_up_.Tick();
  EXPECT_EQ(answers_, 1);
  Pass();
  catch_up_.Tick();
  EXPECT_EQ(answers_, CatchUp::kMaxWaiting + 1);
}

}  // namespace
}  // namespace thermos

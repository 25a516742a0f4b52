#include "tests/sim/random/random_run.h"

#include <glog/logging.h>
#include <gtest/gtest.h>

#include <sstream>

namespace thermos {
namespace {

std::string TraceOf(uint64_t seed) {
  std::ostringstream trace;
  RunSeed(seed, &trace);
  return trace.str();
}

class Seed : public testing::TestWithParam<uint64_t> {};

// As many as take well under a minute with the sanitizers on.
INSTANTIATE_TEST_SUITE_P(RandomRun, Seed, testing::Range<uint64_t>(1, 101),
                         testing::PrintToStringParamName());

TEST_P(Seed, PassesEveryCheck) { RunSeed(GetParam(), nullptr); }

TEST(RandomRun, ClusterHealsAfterAnyLoss) {
  for (uint64_t seed = 1; seed <= 30; ++seed) RunSeed(seed, nullptr, Damage::kAny);
}

TEST(RandomRun, SeedGivesTheSameTraceEachTime) {
  const std::string first = TraceOf(1);
  const std::string second = TraceOf(2);
  EXPECT_TRUE(first != second);
  EXPECT_TRUE(TraceOf(1) == first);
  EXPECT_TRUE(TraceOf(2) == second);
}

TEST(RandomRunDeathTest, FailedCheckNamesTheSeed) {
  struct FailingBuffer : std::streambuf {
    int overflow(int /*character*/) override { LOG(FATAL) << "an invariant is broken"; }
  } buffer;
  std::ostream trace(&buffer);
  EXPECT_DEATH(RunSeed(7, &trace), "thermos-sim --seeds=7 --verbose");
}

}  // namespace
}  // namespace thermos

// To show that the simulator can fail, each of these breaks of a rule was made in a copy of the
// code. Each line has the first seed that caught it, which shifts as the code changes, and a
// scenario that fails.
//
// - R2. A fill's Seals have empty bitmaps: seed 1, ColdKeyDeletedBeforehandStaysDeleted.
// - R2. A Seal omits the places that it replaces: seed 1, WritesMeanwhileReachTheNewBackup.
// - R5. A read does not wait for a write in flight: seed 5,
//   StalledBackupsHoldUpTheReplyAndAReadOfTheWrite.
// - R5. A write does not wait for the backups: seed 2,
//   CounterNeverRepeatsOrGoesBackThroughFailovers.
// - R6. A primary ignores its leases: seed 3, OldPrimaryThatWakesNeverShowsTheOldValue.
// - R6. A successor does not wait out the leases: seed 8,
//   SuccessorWaitsOutTheLeasesThatWereGranted.
// - R8. The Redis proxy sends a write again whose reply was lost: seed 49.
// - R9. A successor ignores a longer log: seed 14, BackupsAreBroughtLevelWithTheLongestLog.
// - R9. It answers before the backups are level: SuccessorShowsNothingThatTheOtherBackupLacks.
// - R10. A key not yet decoded is reported missing: seed 3, ColdKeyIsNeverAFalseMiss.
// - R10. A cold copy that was overwritten is not deleted: seed 14,
//   OverwriteDuringADecodeHidesTheColdCopyForGood.
// - R11. A block that cannot be fetched counts as zeros: seed 3, AnotherMemberDiesDuringADecode.
// - R11. All parities are read with the first one's list:
//   DecodeUsesParitiesThatListDifferentBlocks.
// - R12. A fill keeps its id when an epoch changes: seed 35.
// - R3. Backups forget what the disk lacks: seed 200.
// - R5. A reply does not wait for the disk: seed 20.
// - R16. A restore reads only the oldest copy: seed 10.
// - R16. A copy is removed while it is in its chain: seed 9.
// - R16. A checkpoint omits the log written during it: seed 17,
//   WritesDuringADecodeComeBackFromTwoDisks.
// - R16. A checkpoint omits the newest extent: seed 2, PowerCutAtAnyMomentOfAMoveLosesNothing.
// - R16. The log, a block file, or the directory is not synced: seeds 2, 2, 105.
// - R17. A participant makes its writes as it prepares: seed 1, TransferIsWholeOrAbsent.
// - R18. A patch is applied to any value: ThatACheckpointHasSeenAreNotAppliedAgainByARestore.
// - R19. A read goes past an intent: seed 13, HoldsUpAReadAndNoOtherKey.
// - R19. A successor does not take its intents' locks: seed 10, HoldsUpAReadOnASuccessor.
// - R20. The home answers abort while it may yet commit: seed 5,
//   IsNotAbortedWhileItsHomeMayYetCommit.
// - R20. Intents and decisions do not wait for the disk: AfterAPowerCut.
// - R21. A step does not notice that it has lost a lock: seed 2,
//   MakesTheStepRunAgainOnWhatTheKeyHoldsNow.
// - R22. An older step waits for a younger one: ThatFightOverKeysAllGetThrough.
// - R25. A primary writes deltas while its group fills or moves: seed 3.
// - R25. A delta lacks its object for the disk: seed 2.
// - R25. A checkpoint knows a block by its checksum alone:
//   ThatLeaveTheChecksumAsItWasReachTheNextCheckpoint.
// - Order. A refused write does not keep its place on the master: seed 16.
//
// A break of R11 never yields wrong data, because every rebuilt block must pass its checksum. It
// shows as a decode that does not end.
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

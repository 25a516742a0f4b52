// What sources propagate that Debian's Redis does not.
#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <deque>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "client/kvctl/transfer/follow/held_expiry.h"
#include "client/kvctl/transfer/follow/step_reader.h"

namespace thermos::kvctl {
namespace {

constexpr UnixMillis kNow = 5000;

// The writes that the lines give, or the failure.
std::string Steps(const std::string& lines, const DatabaseChoice& choice = {},
                  const SlotSet& slots = SlotSet().set()) {
  StepReader reader(choice, slots, {});
  std::deque<SourceStep> steps;
  for (const char byte : lines + "\n") {
    reader.input().Append({&byte, 1});
    if (const absl::Status read = reader.Read(kNow, steps); !read.ok())
      return std::string(read.message());
  }
  std::vector<std::string> texts;
  for (const SourceStep& step : steps) {
    std::vector<std::string> writes;
    writes.reserve(step.writes.size());
    for (const SourceWrite& write : step.writes) {
      writes.push_back(absl::StrCat(write.database, ":",
                                    write.obstacle.empty()
                                        ? absl::StrJoin(write.command, " ")
                                        : write.keys.at(0) + " " + write.obstacle));
    }
    if (!writes.empty()) texts.push_back(absl::StrJoin(writes, " + "));
  }
  return absl::StrJoin(texts, " | ");
}

TEST(Following, EveryExpiryIsHeld) {
  EXPECT_EQ(Steps("SET k v PX 100 NX"), "0:set k v pxat 1000000000005100");
  EXPECT_EQ(Steps("SETEX k 2 v"), "0:set k v pxat 1000000000007000");
  EXPECT_EQ(Steps("EXPIRE k 1"), "0:pexpireat k 1000000000006000");
  EXPECT_EQ(Steps("PEXPIREAT k 9 GT"), "0:pexpireat k 1000000000000009");
  EXPECT_EQ(Steps("RESTORE-ASKING k 7 bytes"), "0:restore k 1000000000005007 bytes replace absttl");
  EXPECT_EQ(Steps("MSETEX 2 a 1 b 2 NX PXAT 9"),
            "0:set a 1 pxat 1000000000000009 + 0:set b 2 pxat 1000000000000009");
}

TEST(Following, NoRealExpiryIsTakenForAHeldOne) {
  EXPECT_EQ(Held(INT64_MAX), INT64_MAX);
  EXPECT_FALSE(IsHeld(Held(2 * kExpiryDelay)));
  EXPECT_FALSE(IsHeld(Held(kExpiryDelay + 5) - kExpiryDelay));
  EXPECT_TRUE(IsHeld(Held(-1)));
}

TEST(Following, NewerCommandsBecomeThoseOfThermos) {
  EXPECT_EQ(Steps("SET k v IFEQ nx KEEPTTL"), "0:set k v keepttl");
  EXPECT_EQ(Steps("HSETEX h KEEPTTL FIELDS 1 ex 2.5"), "0:hset h ex 2.5");
  EXPECT_EQ(Steps("HGETDEL h FIELDS 2 a b"), "0:hdel h a b");
  EXPECT_EQ(Steps("XADD s KEEPREF MAXLEN = 5 LIMIT 9 1-1 limit 3"),
            "0:xadd s MAXLEN = 5 1-1 limit 3");
  EXPECT_EQ(Steps("HSETEX h PXAT 9 FIELDS 1 a 1"), "0:h is a hash with fields that expire");
  EXPECT_EQ(Steps("JSON.SET j $ 1"), "0:j was changed by 'json.set', a command that Thermos lacks");
}

TEST(Following, ATransactionIsOneStepOnceItHasEnded) {
  EXPECT_EQ(Steps("MULTI\nINCR a\nPUBLISH c m\nSELECT 3\nINCR b\nEXEC\nPING\nDEL a\nMULTI\nINCR c"),
            "0:incr a + 3:incr b | 3:del a");
}

TEST(Following, OneDatabaseIsKeptApart) {
  const DatabaseChoice two = {.only = 2, .into = 7};
  EXPECT_EQ(Steps("INCR a\nFLUSHDB\nSWAPDB 0 1\nFLUSHALL ASYNC\nSELECT 2\nMOVE a 0", two),
            "7:flushdb | 7:del a");
  EXPECT_THAT(Steps("MOVE a 2", two), testing::HasSubstr("a database that is not copied"));
  EXPECT_EQ(Steps("SWAPDB 0 2", two), "it has run SWAPDB");
}

TEST(Following, AKeyOfAnotherShardShowsThatSlotsMove) {
  const SlotSet slots = SlotSet().set(Raw(SlotOf("ours")));
  EXPECT_EQ(Steps("INCR ours", {}, slots), "0:incr ours");
  EXPECT_EQ(Steps("INCR theirs", {}, slots), "slots are moving");
  EXPECT_EQ(Steps("TRIMSLOTS RANGES 1 0 5", {}, slots), "slots are moving");
}

}  // namespace
}  // namespace thermos::kvctl

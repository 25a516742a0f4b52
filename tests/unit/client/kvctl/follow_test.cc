// What sources propagate that Debian's Redis does not.
#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <deque>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "client/kvctl/transfer/follow/delayed_expiry.h"
#include "client/kvctl/transfer/follow/transaction_reader.h"

namespace thermos::kvctl {
namespace {

constexpr UnixMillis kNow = 5000;

// The writes that the lines give, or the failure.
std::string Transactions(const std::string& lines, const DatabaseChoice& choice = {},
                         const SlotSet& slots = SlotSet().set()) {
  TransactionReader reader(choice, slots, {});
  std::deque<SourceTransaction> transactions;
  for (const char byte : lines + "\n") {
    reader.input().Append({&byte, 1});
    if (const absl::Status read = reader.Read(kNow, transactions); !read.ok())
      return std::string(read.message());
  }
  std::vector<std::string> texts;
  for (const SourceTransaction& transaction : transactions) {
    std::vector<std::string> writes;
    writes.reserve(transaction.writes.size());
    for (const SourceWrite& write : transaction.writes) {
      writes.push_back(absl::StrCat(write.database, ":",
                                    write.unsupported_reason.empty()
                                        ? absl::StrJoin(write.command, " ")
                                        : write.keys.at(0) + " " + write.unsupported_reason));
    }
    if (!writes.empty()) texts.push_back(absl::StrJoin(writes, " + "));
  }
  return absl::StrJoin(texts, " | ");
}

TEST(Following, EveryExpiryIsDelayed) {
  EXPECT_EQ(Transactions("SET k v PX 100 NX"), "0:set k v pxat 1000000000005100");
  EXPECT_EQ(Transactions("SETEX k 2 v"), "0:set k v pxat 1000000000007000");
  EXPECT_EQ(Transactions("EXPIRE k 1"), "0:pexpireat k 1000000000006000");
  EXPECT_EQ(Transactions("PEXPIREAT k 9 GT"), "0:pexpireat k 1000000000000009");
  EXPECT_EQ(Transactions("RESTORE-ASKING k 7 bytes"),
            "0:restore k 1000000000005007 bytes replace absttl");
  EXPECT_EQ(Transactions("MSETEX 2 a 1 b 2 NX PXAT 9"),
            "0:set a 1 pxat 1000000000000009 + 0:set b 2 pxat 1000000000000009");
}

TEST(Following, NoRealExpiryIsTakenForADelayedOne) {
  EXPECT_EQ(Delayed(INT64_MAX), INT64_MAX);
  EXPECT_FALSE(IsDelayed(Delayed(2 * kExpiryDelay)));
  EXPECT_FALSE(IsDelayed(Delayed(kExpiryDelay + 5) - kExpiryDelay));
  EXPECT_TRUE(IsDelayed(Delayed(-1)));
}

TEST(Following, NewerCommandsBecomeThoseOfThermos) {
  EXPECT_EQ(Transactions("SET k v IFEQ nx KEEPTTL"), "0:set k v keepttl");
  EXPECT_EQ(Transactions("HSETEX h KEEPTTL FIELDS 1 ex 2.5"), "0:hset h ex 2.5");
  EXPECT_EQ(Transactions("HGETDEL h FIELDS 2 a b"), "0:hdel h a b");
  EXPECT_EQ(Transactions("XADD s KEEPREF MAXLEN = 5 LIMIT 9 1-1 limit 3"),
            "0:xadd s MAXLEN = 5 1-1 limit 3");
  EXPECT_EQ(Transactions("HSETEX h PXAT 9 FIELDS 1 a 1"), "0:h is a hash with fields that expire");
  EXPECT_EQ(Transactions("JSON.SET j $ 1"),
            "0:j was changed by 'json.set', a command that Thermos lacks");
}

TEST(Following, ATransactionIsGivenOnceItHasEnded) {
  EXPECT_EQ(Transactions(
                "MULTI\nINCR a\nPUBLISH c m\nSELECT 3\nINCR b\nEXEC\nPING\nDEL a\nMULTI\nINCR c"),
            "0:incr a + 3:incr b | 3:del a");
}

TEST(Following, OneDatabaseIsKeptApart) {
  const DatabaseChoice two = {.only = 2, .into = 7};
  EXPECT_EQ(Transactions("INCR a\nFLUSHDB\nSWAPDB 0 1\nFLUSHALL ASYNC\nSELECT 2\nMOVE a 0", two),
            "7:flushdb | 7:del a");
  EXPECT_THAT(Transactions("MOVE a 2", two), testing::HasSubstr("a database that is not copied"));
  EXPECT_EQ(Transactions("SWAPDB 0 2", two), "it has run SWAPDB");
}

TEST(Following, AKeyOfAnotherShardShowsThatSlotsMove) {
  const SlotSet slots = SlotSet().set(Raw(SlotOf("ours")));
  EXPECT_EQ(Transactions("INCR ours", {}, slots), "0:incr ours");
  EXPECT_EQ(Transactions("INCR theirs", {}, slots), "slots are moving");
  EXPECT_EQ(Transactions("TRIMSLOTS RANGES 1 0 5", {}, slots), "slots are moving");
}

}  // namespace
}  // namespace thermos::kvctl

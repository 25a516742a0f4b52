#include "tests/sim/random/transaction_history.h"

#include <gtest/gtest.h>

#include "absl/strings/str_split.h"

namespace thermos {
namespace {

// Commands and replies are separated by semicolons. Without replies the outcome is unknown.
SeenTransaction Seen(int called, int returned, const std::string& commands,
                     const std::optional<std::string>& replies = std::nullopt) {
  SeenTransaction seen{.called = Duration(called), .returned = Duration(returned)};
  for (const auto command : absl::StrSplit(commands, ';')) {
    seen.commands.push_back(absl::StrSplit(command, ' '));
  }
  if (replies) seen.replies.emplace(absl::StrSplit(*replies, ';'));
  return seen;
}

bool IsSerializable(const std::vector<SeenTransaction>& history, bool evicts = false) {
  return FindViolation(history, evicts) == nullptr;
}

TEST(TransactionHistory, AReadSeesAllOfAConcurrentWriteOrNothing) {
  const SeenTransaction write = Seen(0, 10, "MSET a 1 b 1", "OK ");
  EXPECT_TRUE(IsSerializable({write, Seen(1, 2, "MGET a b", "1 1 ")}));
  EXPECT_TRUE(IsSerializable({write, Seen(1, 2, "MGET a b", "  ")}));
  EXPECT_FALSE(IsSerializable({write, Seen(1, 2, "MGET a b", "1  ")}));
  EXPECT_FALSE(IsSerializable({write, Seen(1, 2, "GET a", "1 "), Seen(3, 4, "GET b", " ")}));
  EXPECT_FALSE(IsSerializable({write, Seen(11, 12, "MGET a b", "  ")}));
}

TEST(TransactionHistory, TwoThatEachMissTheOthersWriteAreCaught) {
  EXPECT_FALSE(
      IsSerializable({Seen(0, 9, "GET a;SET b 1", " ;OK "), Seen(0, 9, "GET b;SET a 1", " ;OK ")}));
}

TEST(TransactionHistory, OneOfUnknownOutcomeHappensWholeAndOnceOrNever) {
  const SeenTransaction write = Seen(0, 1, "APPEND a x;APPEND b x");
  const SeenTransaction early = Seen(2, 3, "MGET a b", "  ");
  EXPECT_TRUE(IsSerializable({write, early, Seen(4, 5, "MGET a b", "x x ")}));
  EXPECT_FALSE(IsSerializable({write, early, Seen(4, 5, "MGET a b", "xx xx ")}));
  EXPECT_FALSE(IsSerializable({write, early, Seen(4, 5, "KEYS *", "b ")}));
}

TEST(TransactionHistory, AWatchThatMissesAChangeIsCaught) {
  SeenTransaction exec = Seen(4, 5, "SET b 1", "OK ");
  exec.watched[{"GET", "a"}] = " ";
  EXPECT_TRUE(IsSerializable({exec, Seen(2, 6, "SET a 1", "OK ")}));
  EXPECT_FALSE(IsSerializable({exec, Seen(2, 3, "SET a 1", "OK ")}));
}

TEST(TransactionHistory, AnElementThatIsLostOrPoppedTwiceIsCaught) {
  const SeenTransaction push = Seen(0, 1, "RPUSH a x y", "2 ");
  const SeenTransaction pop = Seen(2, 5, "BLMOVE a b LEFT RIGHT 1", "x ");
  EXPECT_TRUE(IsSerializable({push, pop, Seen(3, 4, "LPOP a", "y ")}));
  EXPECT_FALSE(IsSerializable({push, pop, Seen(3, 4, "LPOP a", "x ")}));
  EXPECT_FALSE(IsSerializable({push, Seen(2, 3, "LRANGE a 0 -1", "x ")}, /*evicts=*/true));
}

TEST(TransactionHistory, EvictionRemovesKeysAndRevivesNone) {
  std::vector history = {Seen(0, 1, "MSET a 1 b 1", "OK "), Seen(2, 3, "MGET a b", "1  ")};
  EXPECT_TRUE(IsSerializable(history, /*evicts=*/true));
  history.push_back(Seen(4, 5, "EXISTS a b", "2 "));
  EXPECT_FALSE(IsSerializable(history, /*evicts=*/true));
}

}  // namespace
}  // namespace thermos

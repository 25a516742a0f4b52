#include "tests/sim/random/history.h"

#include <gtest/gtest.h>

#include <vector>

namespace thermos {
namespace {

using Kind = Observation::Kind;
using Reply = Observation::Reply;

constexpr std::nullopt_t kUnknown = std::nullopt;

Observation Op(Kind kind, int called, int returned, std::optional<Reply> reply,
               std::string value = "", int ttl = 0) {
  return {kind, Duration(called), Duration(returned), std::move(reply), std::move(value),
          "",   Duration(ttl)};
}
Observation Put(int called, int returned, const char* value, int ttl = 0) {
  return Op(Kind::kPut, called, returned, Reply{true}, value, ttl);
}
Observation MaybePut(int called, const char* value) {
  return Op(Kind::kPut, called, called, kUnknown, value);
}
Observation Got(int called, int returned, const char* value) {
  return Op(Kind::kGet, called, returned, Reply{true, value});
}
Observation Missed(int called, int returned) { return Op(Kind::kGet, called, returned, Reply{}); }
Observation Counted(int called, int returned, const char* value) {
  return Op(Kind::kIncrement, called, returned, Reply{true, value});
}

bool IsLinearizable(const std::vector<Observation>& history) {
  return FindViolation(history, /*clock_error=*/Duration(2)) == nullptr;
}

TEST(History, ReadSeesTheLastWrite) {
  EXPECT_TRUE(IsLinearizable({Missed(0, 1), Put(2, 3, "a"), Put(4, 5, "b"), Got(6, 7, "b")}));
  EXPECT_FALSE(IsLinearizable({Put(2, 3, "a"), Put(4, 5, "b"), Got(6, 7, "a")}));
  EXPECT_FALSE(IsLinearizable({Put(2, 3, "a"), Missed(4, 5)}));
  EXPECT_FALSE(IsLinearizable({Put(2, 3, "a"), Got(4, 5, "never written")}));
  EXPECT_FALSE(IsLinearizable({Got(0, 1, "a"), Put(2, 3, "a")}));
}

TEST(History, ConcurrentWritesTakeEitherOrderButOnlyOne) {
  EXPECT_TRUE(IsLinearizable({Put(0, 5, "a"), Put(1, 4, "b"), Got(6, 7, "a")}));
  EXPECT_TRUE(IsLinearizable({Put(0, 5, "a"), Put(1, 4, "b"), Got(6, 7, "b")}));
  EXPECT_FALSE(IsLinearizable({Put(0, 5, "a"), Put(1, 4, "b"), Got(6, 7, "b"), Got(8, 9, "a")}));
  EXPECT_FALSE(IsLinearizable({Put(0, 9, "a"), Got(1, 2, "a"), Missed(3, 4)}));
}

TEST(History, UnknownWriteAppliesNeverOrOnceAtAnyLaterTime) {
  EXPECT_TRUE(IsLinearizable({MaybePut(0, "a"), Missed(1, 2)}));
  EXPECT_TRUE(IsLinearizable({MaybePut(0, "a"), Put(1, 2, "b"), Got(3, 4, "b"), Got(5, 6, "a")}));
  EXPECT_FALSE(IsLinearizable({MaybePut(0, "a"), Got(1, 2, "a"), Missed(3, 4)}));
  EXPECT_FALSE(IsLinearizable({MaybePut(0, "a"), Got(1, 2, "a"), Put(3, 4, "b"), Got(5, 6, "a")}));
  EXPECT_FALSE(IsLinearizable({Got(0, 1, "a"), MaybePut(2, "a")}));
}

TEST(History, CounterSkipsOnlyForUnknownIncrements) {
  const Observation maybe = Op(Kind::kIncrement, 2, 2, kUnknown);
  EXPECT_TRUE(IsLinearizable({Counted(0, 1, "1"), maybe, Counted(3, 4, "3")}));
  EXPECT_FALSE(IsLinearizable({Counted(0, 1, "1"), maybe, Counted(3, 4, "4")}));
  EXPECT_FALSE(IsLinearizable({Counted(0, 3, "1"), Counted(1, 2, "1")}));
}

TEST(History, ConditionsAndDeletesShowTheState) {
  const Observation won = Op(Kind::kPutIfAbsent, 0, 3, Reply{true}, "a");
  EXPECT_TRUE(IsLinearizable({won, Op(Kind::kPutIfAbsent, 1, 2, Reply{}, "b")}));
  EXPECT_FALSE(IsLinearizable({won, Op(Kind::kPutIfAbsent, 1, 2, Reply{true}, "b")}));
  EXPECT_FALSE(IsLinearizable({won, Op(Kind::kPutIfEqual, 4, 5, Reply{true}, "b")}));
  EXPECT_FALSE(IsLinearizable({won, Op(Kind::kDelete, 4, 5, Reply{})}));
  EXPECT_FALSE(IsLinearizable({won, Op(Kind::kDelete, 4, 5, Reply{true}), Got(6, 7, "a")}));
}

TEST(History, KeyExpiresOnTimeAndForGood) {
  const Observation put = Put(0, 1, "a", /*ttl=*/20);
  EXPECT_TRUE(IsLinearizable({put, Got(22, 23, "a"), Missed(24, 25)}));
  EXPECT_TRUE(IsLinearizable({put, Missed(18, 19)}));
  EXPECT_TRUE(IsLinearizable({put, Op(Kind::kExpire, 2, 3, Reply{true}), Got(90, 91, "a")}));
  EXPECT_FALSE(IsLinearizable({put, Missed(10, 11)}));
  EXPECT_FALSE(IsLinearizable({put, Got(30, 31, "a")}));
  EXPECT_FALSE(IsLinearizable({put, Missed(18, 19), Got(20, 21, "a")}));
}

}  // namespace
}  // namespace thermos

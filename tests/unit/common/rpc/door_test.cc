#include <gtest/gtest.h>

#include <string>

#include "common/rpc/ration.h"
#include "common/rpc/roles.h"

namespace thermos::rpc {
namespace {

constexpr char kPreface[] = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";

// Its payload looks like the type that opens a call.
std::string Http2Frame(char type, size_t size) {
  return std::string{static_cast<char>(size >> 16),
                     static_cast<char>(size >> 8),
                     static_cast<char>(size),
                     type,
                     0,
                     0,
                     0,
                     0,
                     1} +
         std::string(size, 1);
}

TEST(Ration, StopsBeforeTheTypeOfOneCallTooManyHoweverBytesArrive) {
  const std::string call = Http2Frame(1, 300) + Http2Frame(0, 0) + Http2Frame(0, 20);
  std::string allowed = kPreface + Http2Frame(4, 6);
  for (int i = 0; i < Ration::kCalls; ++i) allowed += call;
  const std::string all = allowed + call + call;
  for (const size_t piece : {size_t{1}, size_t{7}, all.size()}) {
    Ration ration;
    size_t taken = 0;
    const auto take_all = [&] {
      while (const size_t more = ration.Take(all.substr(taken, piece))) taken += more;
      return taken;
    };
    EXPECT_EQ(take_all(), allowed.size() + 3);
    ration.OnCallEnded();
    EXPECT_EQ(take_all(), allowed.size() + call.size() + 3);
  }
}

TEST(Ration, StopsAtItsBytes) {
  Ration ration;
  EXPECT_EQ(ration.Take(kPreface + Http2Frame(1, kMiB)), Ration::kBytes);
  ration.OnCallEnded();
  EXPECT_EQ(ration.Take("more"), 0U);
}

TEST(Roles, AMethodThatIsNotListedIsOpenToNobody) {
  EXPECT_GT(RoleNeededFor("/thermos.v1.Kv/GetAll"), security::Role::kPeer);
}

}  // namespace
}  // namespace thermos::rpc

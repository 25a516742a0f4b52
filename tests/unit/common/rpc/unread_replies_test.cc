#include "common/rpc/unread_replies.h"

#include <gmock/gmock.h>

#include <string>

#include "tests/unit/common/rpc/stepped_clock.h"

namespace thermos::rpc {
namespace {

constexpr Duration kGrace = std::chrono::seconds(2);

class Unread : public testing::Test {
 protected:
  UnreadReplies::Ticket Add(char name, size_t bytes) {
    return replies_->Add(bytes, [this, name] { cancelled_ += name; });
  }

  SteppedClock clock_;
  const std::shared_ptr<UnreadReplies> replies_ = std::make_shared<UnreadReplies>(
      clock_, UnreadReplies::Limits{.full_bytes = 100, .most_bytes = 200, .grace = kGrace});
  std::string cancelled_;
};

TEST_F(Unread, ASlowReaderIsLeftAloneWhileThereIsRoom) {
  const auto slow = Add('a', 99);
  clock_.Advance(100 * kGrace);
  EXPECT_TRUE(replies_->MakeRoom());
  EXPECT_EQ(cancelled_, "");
}

TEST_F(Unread, ReadingMakesRoom) {
  auto first = Add('a', 50);
  const auto second = Add('b', 50);
  EXPECT_FALSE(replies_->MakeRoom());
  first.reset();
  EXPECT_TRUE(replies_->MakeRoom());
  EXPECT_EQ(cancelled_, "");
}

TEST_F(Unread, WithoutRoomAllThatArePastTheirGraceGo) {
  const std::vector old = {Add('a', 60), Add('b', 10)};
  clock_.Advance(kGrace - Duration(1));
  const auto young = Add('c', 60);
  EXPECT_FALSE(replies_->MakeRoom());
  clock_.Advance(Duration(1));
  EXPECT_TRUE(replies_->MakeRoom());
  EXPECT_EQ(cancelled_, "ab");
}

TEST_F(Unread, PastTheMostTheOldestGoAtOnceAndCountNoMore) {
  std::vector tickets = {Add('a', 50), Add('b', 50), Add('c', 100)};
  EXPECT_EQ(cancelled_, "");
  const auto last = Add('d', 100);
  EXPECT_EQ(cancelled_, "ab");
  tickets.clear();
  EXPECT_FALSE(replies_->MakeRoom());
}

TEST_F(Unread, ACancelMayDropItsOwnTicket) {
  UnreadReplies::Ticket ticket;
  ticket = replies_->Add(100, [&] { ticket.reset(); });
  clock_.Advance(kGrace);
  EXPECT_TRUE(replies_->MakeRoom());
  EXPECT_EQ(ticket, nullptr);
}

}  // namespace
}  // namespace thermos::rpc

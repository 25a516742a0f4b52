// The order of a channel's messages when its partition changes hands.
#include "common/redis/pubsub/broker.h"

#include <gmock/gmock.h>

#include <string>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "tests/unit/common/net/manual_scheduler.h"

namespace thermos::redis {
namespace {

using testing::ElementsAre;

// A cacheserver that says what the test tells it to.
class PlayedServer final : public net::Stream {
 public:
  PlayedServer() { open_ = true; }

  void Say(std::string_view bytes) {
    output_.append(bytes);
    readable_ = true;
    Notify();
  }

 private:
  bool Read(ByteBuffer& input, size_t /*bytes*/) override {
    input.Append(std::exchange(output_, ""));
    readable_ = false;
    return true;
  }
  void Write(std::string_view& bytes) override { bytes = {}; }
  void EndWrites() override {}
  bool HasHungUp() const override { return false; }
  bool HasInput() const override { return readable_; }

  std::string output_;
};

class BrokerOrder : public testing::Test {
 protected:
  BrokerOrder() {
    map_.servers.push_back({.id = ServerId{1}, .resp_address = "server:1"});
    broker_.Add({Topic::Kind::kChannel, "news"}, broker_.NewId(), on_delivery_);
    broker_.links().AskAll({"PING"}, ServerLinks::kPatience,
                           [](std::span<const std::string> /*replies*/) {});
    scheduler.RunFor();
    server_->Say("+OK\r\n");
    Publish(1, "first");
  }

  void Publish(int epoch, const std::string& payload) {
    server_->Say(absl::StrCat(">5\r\n:7\r\n:", epoch, "\r\n:0\r\n$4\r\nnews\r\n$", payload.size(),
                              "\r\n", payload, "\r\n"));
  }

  net::ManualScheduler scheduler;
  std::vector<std::string> heard;

 private:
  ClusterMap map_;
  PlayedServer* server_ = nullptr;
  const Broker::OnDelivery on_delivery_ = [this](const Delivery& message) {
    heard.emplace_back(message.payload.substr(0, 8));
  };
  Broker broker_{ServerId::kNone, scheduler,
                 [this](const std::string& /*address*/) {
                   auto server = std::make_unique<PlayedServer>();
                   server_ = server.get();
                   return server;
                 },
                 [this] { return &map_; }};
};

TEST_F(BrokerOrder, ASuccessorsMessagesWaitForTheOldPrimarysLast) {
  Publish(2, "third");
  Publish(1, "second");
  scheduler.RunFor(std::chrono::milliseconds(250));
  Publish(1, "too late");
  Publish(2, "fourth");
  EXPECT_THAT(heard, ElementsAre("first", "second", "third", "fourth"));
}

TEST_F(BrokerOrder, TheyWaitNoLongerOnceTheyAreLarge) {
  Publish(2, std::string(3 * kMiB, 'a'));
  EXPECT_THAT(heard, ElementsAre("first"));
  Publish(2, std::string(3 * kMiB, 'b'));
  EXPECT_THAT(heard, ElementsAre("first", "aaaaaaaa", "bbbbbbbb"));
}

}  // namespace
}  // namespace thermos::redis

// Client::Execute against servers that answer as the test says.
#include <gmock/gmock.h>

#include <atomic>

#include "common/rpc/kv_methods.h"
#include "tests/unit/common/rpc/test_server.h"
#include "thermos/client.h"

namespace thermos {
namespace {

// Refuses each request with the next code while there is one, and then echoes its first word.
class ScriptedServer {
 public:
  explicit ScriptedServer(std::vector<v1::Error::Code> codes) : codes_(std::move(codes)) {
    server_.server.Add(rpc::kKvExecute.path,
                       [this](size_t /*loop*/) { return std::make_shared<Call>(*this); });
    address = server_.Start().ToString();
  }

  std::string address;
  std::atomic<size_t> requests = 0;

 private:
  class Call final : public rpc::Call {
   public:
    explicit Call(ScriptedServer& owner) : rpc::Call(Limits()), owner_(owner) {}

   private:
    void OnOpened() override { SendHeaders(); }
    void OnMessage(ByteBuffer& message) override {
      v1::ExecuteRequest request;
      ASSERT_TRUE(request.ParseFromString(std::string(message.view())));
      const size_t index = owner_.requests++;
      if (index < owner_.codes_.size()) {
        if (owner_.codes_[index] == v1::Error::OUTCOME_UNKNOWN) return Cancel();
        const v1::Error error = ErrorResult(owner_.codes_[index], "refused").error();
        return Finish(StatusOf(error), TrailersOf(error));
      }
      v1::ExecuteResponse response;
      response.add_replies()->set_value(request.commands(0).words(0));
      Send(response);
      Finish(absl::OkStatus());
    }

    ScriptedServer& owner_;
  };

  const std::vector<v1::Error::Code> codes_;
  TestServer server_;
};

absl::StatusOr<v1::ExecuteResponse> ExecuteOn(std::vector<std::string> masters) {
  return Client::Create({.masters = std::move(masters),
                         .mode = ClientOptions::Mode::kProxy,
                         .timeout = std::chrono::minutes(1)})
      .value()
      ->Execute({{"word"}});
}

TEST(Execute, IsSentAgainWhileItSurelyDidNotRun) {
  const std::string dead = TestServer().Start().ToString();
  ScriptedServer server({v1::Error::TRY_LATER, v1::Error::CLUSTER_DOWN});
  EXPECT_EQ(ExecuteOn({dead, server.address}).value().replies(0).value(), "word");
  EXPECT_EQ(server.requests, 3);
}

TEST(Execute, IsNotSentAgainAfterItsCallBroke) {
  ScriptedServer server({v1::Error::OUTCOME_UNKNOWN});
  EXPECT_TRUE(IsOutcomeUnknown(ExecuteOn({server.address}).status()));
  EXPECT_EQ(server.requests, 1);
}

TEST(Execute, PassesOnARefusalThatWillNotPass) {
  ScriptedServer server({v1::Error::OUT_OF_MEMORY});
  EXPECT_TRUE(absl::IsResourceExhausted(ExecuteOn({server.address}).status()));
}

}  // namespace
}  // namespace thermos

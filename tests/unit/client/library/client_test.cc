#include "thermos/client.h"

#include <gmock/gmock.h>

#include <atomic>
#include <thread>

#include "client/library/masters.h"
#include "common/base/limits.h"
#include "common/rpc/admin_methods.h"
#include "tests/unit/common/rpc/test_server.h"
#include "thermos/admin_client.h"

namespace thermos {
namespace {

using ::testing::AllOf;
using ::testing::HasSubstr;

constexpr Duration kBrief = std::chrono::milliseconds(300);

class OneMap final : public rpc::Call {
 public:
  explicit OneMap(v1::SlotMap map) : Call(Limits()), map_(std::move(map)) {}

 private:
  void OnOpened() override { Send(map_); }
  void OnMessage(ByteBuffer& /*request*/) override {}

  const v1::SlotMap map_;
};

// A cacheserver that holds every slot, and a master that says so.
class ClientTest : public testing::Test {
 protected:
  ClientTest() {
    StartServer();
    map_.set_cluster_id(1);
    map_.set_version(1);
    map_.add_servers()->set_address(server_address_.ToString());
    map_.add_partitions()->set_last_slot(16383);

    master_->server.AddUnary(rpc::kAdminGetSlotMap, [this](const auto&, const auto& call) {
      formed_ ? call->Reply(map_)
              : call->Fail(absl::UnavailableError("the cluster has not formed"));
    });
    master_->server.Add(rpc::kAdminWatchSlotMap.path,
                        [this](size_t /*loop*/) { return std::make_shared<OneMap>(map_); });
    options_.masters = {master_->Start().ToString()};
    client_ = Client::Connect(options_).value();
  }

  void StartServer() { server_address_ = server_.emplace(store_).Start(server_address_); }

  // Returns once the server holds the write.
  void PutHeld(const PutOptions& options = {}) {
    client_->PutAsync(
        "held", "v", [this](const auto& response) { outcomes_.Put(response.status()); }, options);
    store_.held.Take();
  }

  FakeStore store_;
  Mailbox<absl::Status> outcomes_;
  HostPort server_address_{"127.0.0.1", 0};
  std::optional<TestServer> server_;
  v1::SlotMap map_;
  std::atomic<bool> formed_ = true;
  std::optional<TestServer> master_{std::in_place};
  ClientOptions options_{.timeout = std::chrono::minutes(1)};
  std::unique_ptr<Client> client_;
};

TEST_F(ClientTest, CarriesTheLargestValueAndRefusesALargerOne) {
  std::string value(kMaxValueBytes, 'x');
  EXPECT_TRUE(client_->Put("k", value).value().applied());
  EXPECT_TRUE(client_->Get("k").value().value() == value);
  EXPECT_THAT(client_->Put("k", value += 'x').status().ToString(), HasSubstr("64 MiB"));
}

TEST_F(ClientTest, ADatabaseGoesWithEveryKindOfOperationAndLeavesTheClientOpen) {
  {
    Client missing = client_->Database(16);
    for (const absl::Status& status :
         {missing.Get("k").status(), missing.Put("k", "v").status(),
          missing.PutElements("k", {}).status(), missing.Delete("k").status(),
          missing.Increment("k", 1).status(), missing.Expire("k", {}).status(),
          missing.Pin("k").status(), missing.Scan({}).status()}) {
      EXPECT_THAT(status.ToString(), HasSubstr("there is no database 16"));
    }
  }
  EXPECT_TRUE(client_->Put("k", "v").ok());
}

TEST(ToStatus, TellsAWrongTypeFromOtherFailedPreconditions) {
  v1::Error error;
  error.set_code(v1::Error::WRONG_TYPE);
  EXPECT_TRUE(IsWrongType(ToStatus(error)) && absl::IsFailedPrecondition(ToStatus(error)));
  error.set_code(v1::Error::WRONG_CLUSTER);
  EXPECT_FALSE(IsWrongType(ToStatus(error)));
}

TEST_F(ClientTest, KeepsWorkingWithoutTheMaster) {
  master_.reset();
  EXPECT_EQ(client_->Increment("n", -2).value().value(), -2);
}

TEST_F(ClientTest, FindsTheMasterOrTheProxyThatIsUp) {
  const std::string dead = TestServer().Start().ToString();
  options_.masters.insert(options_.masters.begin(), dead);
  EXPECT_EQ(Client::Create(options_).value()->Increment("n", 1).value().value(), 1);
  EXPECT_EQ(AdminClient::Create(options_.masters).value()->GetSlotMap().value().version(), 1);

  options_.mode = ClientOptions::Mode::kProxy;
  options_.masters = {dead, server_address_.ToString()};
  EXPECT_EQ(Client::Create(options_).value()->Increment("n", 1).value().value(), 2);
}

TEST_F(ClientTest, EachThreadsOperationsRunOnceAndInOrder) {
  static constexpr int kIncrements = 5000;
  std::vector<std::jthread> threads;
  for (const char* key : {"a", "b", "c", "{a}d"}) {
    threads.emplace_back([this, key] {
      for (int i = 1; i <= kIncrements; ++i) {
        client_->IncrementAsync(key, 1,
                                [i](const auto& sum) { EXPECT_EQ(sum.value().value(), i); });
      }
      EXPECT_EQ(client_->Increment(key, 0).value().value(), kIncrements);
    });
  }
}

TEST_F(ClientTest, ACallbackMayMakeTheNextCall) {
  std::function<void(const absl::StatusOr<v1::IncrementResponse>&)> again = [&](const auto& sum) {
    if (sum.ok() && sum->value() < 100) return client_->IncrementAsync("n", 1, again);
    outcomes_.Put(sum.status());
  };
  client_->IncrementAsync("n", 1, again);
  EXPECT_EQ(outcomes_.Take(), absl::OkStatus());
  EXPECT_EQ(client_->Increment("n", 0).value().value(), 100);
}

TEST_F(ClientTest, AWriteOnAStreamThatBreaksIsUnknownAndTheClientReconnects) {
  PutHeld();
  StartServer();
  EXPECT_TRUE(IsOutcomeUnknown(outcomes_.Take()));
  EXPECT_TRUE(client_->Put("k", "v").ok());
}

TEST_F(ClientTest, AWriteToADeadServerSurelyDidNothing) {
  server_.reset();
  const absl::Status status = client_->Put("k", "v", {.timeout = kBrief}).status();
  EXPECT_TRUE(absl::IsAborted(status));
  EXPECT_THAT(status.ToString(), HasSubstr(server_address_.ToString()));
}

TEST_F(ClientTest, AWriteThatIsNotAnsweredInTimeIsUnknown) {
  ASSERT_TRUE(client_->Get("k").ok());  // With the stream open, the write leaves at once.
  PutHeld({.timeout = kBrief});
  EXPECT_TRUE(IsOutcomeUnknown(outcomes_.Take()));
}

TEST_F(ClientTest, DestructionCompletesEveryCallback) {
  PutHeld();
  client_->DeleteAsync("k", [this](const auto& response) { outcomes_.Put(response.status()); });
  client_.reset();
  EXPECT_TRUE(IsOutcomeUnknown(outcomes_.Take()));
  EXPECT_TRUE(absl::IsAborted(outcomes_.Take()));
}

TEST_F(ClientTest, ACallbackThatAlwaysRetriesHoldsUpNeitherOtherCallsNorDestruction) {
  options_.max_pending_operations = 1;
  client_ = Client::Connect(options_).value();
  Client* const client = client_.get();
  ASSERT_TRUE(client->Get("k").ok());
  std::function<void(const absl::StatusOr<v1::GetResponse>&)> retry = [&](const auto& response) {
    if (absl::IsAborted(response.status())) return client->GetAsync("k", retry);
    outcomes_.Put(response.status());
  };
  // From the ticker's thread, which must go on to end the write.
  client->PutAsync("held", "v",
                   [&](const auto&) {
                     client->PutAsync("held", "v",
                                      [&](const auto& put) { outcomes_.Put(put.status()); },
                                      {.timeout = kBrief});
                     client->GetAsync("k", retry);
                   },
                   {.timeout = kBrief});
  EXPECT_FALSE(outcomes_.Take().ok());
  client_.reset();
  EXPECT_TRUE(absl::IsInvalidArgument(outcomes_.Take()));
}

TEST_F(ClientTest, SilentMastersDoNotMultiplyTheTimeoutOfConnect) {
  // Connections reach its backlog, and nobody ever reads them.
  const auto silent = net::Listener::Bind({"127.0.0.1", 0}).value();
  options_.masters.assign(60, silent->address().ToString());
  options_.timeout = kBrief;
  const Instant start = SystemClock().Now();
  EXPECT_THAT(Client::Connect(options_).status().ToString(), HasSubstr("did not answer in time"));
  EXPECT_LT(SystemClock().Now() - start, 60 * kProbeTimeout);
}

TEST_F(ClientTest, ConnectNamesTheMasterAndWhatIsWrongWithIt) {
  options_.timeout = std::chrono::seconds(1);
  const auto fault = [this] { return Client::Connect(options_).status().ToString(); };
  formed_ = false;
  EXPECT_THAT(fault(), AllOf(HasSubstr(options_.masters[0]), HasSubstr("has not formed")));
  master_.reset();
  EXPECT_THAT(fault(), AllOf(HasSubstr(options_.masters[0]), HasSubstr("Connection refused")));
  options_.masters = {server_address_.ToString()};
  EXPECT_THAT(fault(), HasSubstr("not a Thermos master"));
  options_.masters = {"localhost"};
  EXPECT_THAT(fault(), HasSubstr("not host:port"));
}

}  // namespace
}  // namespace thermos

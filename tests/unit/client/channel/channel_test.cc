#include "client/channel/channel.h"

#include <gmock/gmock.h>

#include <atomic>
#include <thread>

#include "common/rpc/kv_methods.h"
#include "tests/unit/common/kv/test_operations.h"
#include "tests/unit/common/rpc/test_server.h"
#include "thermos/internal/health.pb.h"

namespace thermos::rpc {
namespace {

using ::testing::HasSubstr;

// Writes as many reads as it is allowed, and reports what happens to it.
class Reader final : public ClientStream<v1::BatchResponse, v1::BatchRequest> {
 public:
  void Allow() {
    ++allowed_;
    Wake();
  }

  Mailbox<absl::Status> closed;
  Mailbox<bool> opened;
  std::atomic<int> written = 0;
  std::atomic<int> read = 0;

 private:
  void OnOpened() override { opened.Put(true); }
  bool NextMessage(v1::BatchRequest& batch) override {
    if (written == allowed_) return false;
    ++written;
    batch = op::Batch({op::Get("k")});
    return true;
  }
  void OnMessage(v1::BatchResponse&& /*response*/) override { ++read; }
  void OnClosed(const absl::Status& status) override { closed.Put(status); }

  std::atomic<int> allowed_ = 0;
};

class Rpc : public testing::Test {
 protected:
  void Open() { Channel(address_.ToString()).Open(thread_, kKvPipeline, reader_); }

  FakeStore store_;
  std::optional<TestServer> server_{store_};
  HostPort address_ = server_->Start();
  StreamThread thread_{"test"};
  std::shared_ptr<Reader> reader_ = std::make_shared<Reader>();
};

TEST_F(Rpc, NoWakeIsLostAmongManyThreads) {
  Open();
  {
    std::vector<std::jthread> threads(4);
    for (std::jthread& thread : threads) {
      thread = std::jthread([this] {
        for (int i = 0; i < 500; ++i) reader_->Allow();
      });
    }
  }
  reader_->Finish();
  EXPECT_EQ(reader_->closed.Take(), absl::OkStatus());
  EXPECT_EQ(reader_->read, 2000);
}

TEST_F(Rpc, NothingIsWrittenToAConnectionThatNeverExisted) {
  server_.reset();
  reader_->Allow();
  Open();
  EXPECT_THAT(reader_->closed.Take().ToString(), HasSubstr("cannot connect: Connection refused"));
  EXPECT_EQ(reader_->written, 0);
}

TEST_F(Rpc, AnOpenStreamCanBeCancelled) {
  Open();
  reader_->opened.Take();
  reader_->Cancel();
  EXPECT_TRUE(absl::IsCancelled(reader_->closed.Take()));
}

TEST_F(Rpc, AStreamCanBeCancelledBeforeItIsOpened) {
  reader_->Cancel();
  Open();
  EXPECT_TRUE(absl::IsCancelled(reader_->closed.Take()));
}

TEST_F(Rpc, StoppingAThreadClosesItsStreamsAndLetsGoOfThem) {
  Open();
  reader_->opened.Take();
  thread_.Stop();
  EXPECT_EQ(reader_.use_count(), 1);
  reader_->Allow();
  EXPECT_TRUE(absl::IsCancelled(reader_->closed.Take()));
}

TEST_F(Rpc, AServerStopsAmidBusyStreams) {
  std::vector<std::shared_ptr<Reader>> readers(50);
  for (auto& reader : readers) {
    reader = std::make_shared<Reader>();
    for (int i = 0; i < 1000; ++i) reader->Allow();
    Channel(address_.ToString()).Open(thread_, kKvPipeline, reader);
  }
  readers.front()->opened.Take();
  server_.reset();
  for (const auto& reader : readers) EXPECT_FALSE(reader->closed.Take().ok());
}

TEST_F(Rpc, HealthKnowsTheServices) {
  using grpc::health::v1::HealthCheckRequest;
  using grpc::health::v1::HealthCheckResponse;
  const auto check = [this](const std::string& service) {
    HealthCheckRequest request;
    request.set_service(service);
    return Channel(address_.ToString())
        .Call(Method<HealthCheckRequest, HealthCheckResponse>{"/grpc.health.v1.Health/Check"},
              request, std::chrono::minutes(1));
  };
  EXPECT_EQ(check("").value().status(), HealthCheckResponse::SERVING);
  EXPECT_EQ(check("thermos.v1.Kv").value().status(), HealthCheckResponse::SERVING);
  EXPECT_TRUE(absl::IsNotFound(check("thermos.v1.Admin").status()));
}

}  // namespace
}  // namespace thermos::rpc

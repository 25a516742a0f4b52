// The Kv service as a client that is generated from the proto file sees it.
#include <gmock/gmock.h>
#include <grpcpp/grpcpp.h>

#include <future>
#include <thread>

#include "common/base/limits.h"
#include "common/rpc/roles.h"
#include "tests/unit/common/kv/test_operations.h"
#include "tests/unit/common/rpc/test_server.h"
#include "thermos/v1/kv.grpc.pb.h"

namespace thermos {
namespace {

using ::testing::HasSubstr;

class KvService : public testing::Test {
 protected:
  KvService() {
    grpc::ChannelArguments arguments;
    arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
    arguments.SetMaxReceiveMessageSize(kMaxMessageBytes);
    arguments.SetInt(GRPC_ARG_HTTP2_BDP_PROBE, 0);  // Or it may take in replies that nobody reads.
    stub_ = v1::Kv::NewStub(grpc::CreateCustomChannel(
        server_->Start().ToString(), grpc::InsecureChannelCredentials(), arguments));
  }

  grpc::Status Get(const std::string& key) {
    return stub_->Get(&context_, op::Get(key).get(), &got_);
  }
  std::string Trailer(const char* name) {
    const grpc::string_ref value = context_.GetServerTrailingMetadata().find(name)->second;
    return {value.data(), value.size()};
  }
  // In a call of its own.
  v1::Result Run(const v1::Operation& operation) {
    grpc::ClientContext context;
    v1::BatchResponse response;
    EXPECT_TRUE(stub_->Batch(&context, op::Batch({operation}), &response).ok());
    return response.results().empty() ? v1::Result() : response.results(0);
  }
  void AwaitHeldBytes(const std::function<bool(size_t)>& wanted) {
    while (!wanted(server_->memory.held_bytes())) std::this_thread::yield();
  }

  FakeStore store_;
  std::optional<TestServer> server_{std::in_place, store_, /*max_memory=*/0};
  std::unique_ptr<v1::Kv::Stub> stub_;
  grpc::ClientContext context_;
  v1::GetResponse got_;
};

TEST_F(KvService, AnErrorIsAStatusWithTrailers) {
  const grpc::Status status = Get("moved");
  EXPECT_EQ(status.error_code(), grpc::FAILED_PRECONDITION);
  EXPECT_EQ(status.error_message(), "it has moved");
  EXPECT_EQ(Trailer("thermos-error"), "MOVED");
  EXPECT_EQ(Trailer("thermos-moved-to"), "other:1");
}

TEST_F(KvService, ACallIsAnsweredLaterFromAnotherThreadWithinItsDeadline) {
  context_.set_deadline(std::chrono::system_clock::now() + std::chrono::seconds(9));
  auto status = std::async(std::launch::async, [this] { return Get("held"); });
  const FakeStore::Held held = store_.held.Take();
  EXPECT_LT(held.patience, std::chrono::seconds(9));
  v1::BatchResponse response;
  response.add_results()->mutable_get()->set_value("late");
  held.done(std::move(response));
  EXPECT_TRUE(status.get().ok());
  EXPECT_EQ(got_.value(), "late");
}

TEST_F(KvService, ALargeCallWaitsUntilTheUnansweredLeaveRoom) {
  const auto put = [this](const std::string& key) {
    return std::async(std::launch::async,
                      [this, key] { return Run(op::Put(key, std::string(20 * kMiB, 'v'))); });
  };
  auto first = put("held");
  const FakeStore::Held held = store_.held.Take();
  auto second = put("k");
  while (!server_->memory.IsContended(SystemClock().Now())) std::this_thread::yield();
  EXPECT_FALSE(Run(op::Get("k")).get().found());
  EXPECT_LT(server_->memory.held_bytes(), 21 * kMiB);

  held.done(ErrorResponse(1, v1::Error::OUT_OF_MEMORY, "its own answer"));
  EXPECT_EQ(first.get().error().message(), "its own answer");
  EXPECT_TRUE(second.get().put().applied());
  AwaitHeldBytes([](size_t bytes) { return bytes == 0; });
}

TEST_F(KvService, CallsAreRefusedWhileAllMemoryForClientsIsHeld) {
  net::ClientCharge pool(server_->memory, SystemClock());
  net::ClientCharge reserve(server_->memory, SystemClock());
  pool.Set(server_->memory.pool_bytes());
  ASSERT_TRUE(reserve.TryRaiseTo(kMiB));
  EXPECT_THAT(Get("k").error_message(), HasSubstr("memory for requests and replies is full"));
  EXPECT_EQ(Trailer("thermos-error"), "TRY_LATER");
  pool.Set(0);
  EXPECT_FALSE(Run(op::Get("k")).has_error());
}

TEST_F(KvService, AStreamThatIsNotReadStartsNoFurtherBatch) {
  Run(op::Put("large", std::string(8 * kMiB, 'v')));
  const auto pipeline = stub_->Pipeline(&context_);
  for (int i = 0; i < 10; ++i) pipeline->Write(op::Batch({op::Get("large")}));
  pipeline->Write(op::Batch({op::Put("k", "v")}));
  AwaitHeldBytes([](size_t bytes) { return bytes > kMiB; });
  EXPECT_FALSE(Run(op::Get("k")).get().found());
  EXPECT_LT(server_->memory.held_bytes(), 10 * kMiB);
  v1::BatchResponse response;
  for (int i = 0; i < 11; ++i) ASSERT_TRUE(pipeline->Read(&response));
  EXPECT_TRUE(Run(op::Get("k")).get().found());
}

TEST_F(KvService, CallersThatDoNotReadAreCutOffWhenOthersLackRoom) {
  Run(op::Put("large", std::string(8 * kMiB, 'v')));
  const auto pipeline = stub_->Pipeline(&context_);
  pipeline->Write(op::Batch({op::Get("large")}));
  AwaitHeldBytes([](size_t bytes) { return bytes > kMiB; });
  net::ClientCharge other(server_->memory, SystemClock());
  while (server_->memory.held_bytes() > 0) {
    ASSERT_FALSE(other.TryRaiseTo(100 * kMiB));
    std::this_thread::sleep_for(std::chrono::milliseconds(50));
  }
  v1::BatchResponse response;
  EXPECT_FALSE(pipeline->Read(&response));
  EXPECT_EQ(pipeline->Finish().error_code(), grpc::CANCELLED);
}

TEST_F(KvService, SeveralBatchesOfAStreamWaitAtOnceAndAreAnsweredInOrder) {
  const auto pipeline = stub_->Pipeline(&context_);
  std::vector<FakeStore::Held> held;
  for (int i = 0; i < 3; ++i) {
    pipeline->Write(op::Batch({op::Get("ran")}));
    held.push_back(store_.held.Take());
  }
  for (const int i : {2, 0, 1}) held[i].done(ErrorResponse(1, v1::Error::MOVED, std::to_string(i)));
  for (int i = 0; i < 3; ++i) {
    v1::BatchResponse response;
    ASSERT_TRUE(pipeline->Read(&response));
    EXPECT_EQ(response.results(0).error().message(), std::to_string(i));
  }
}

TEST_F(KvService, CompressedRequestsAreReadWithinTheSameLimit) {
  for (const auto algorithm : {GRPC_COMPRESS_GZIP, GRPC_COMPRESS_DEFLATE}) {
    for (const size_t size : {3 * kMiB, 60 * kMiB}) {
      grpc::ClientContext context;
      context.set_compression_algorithm(algorithm);
      v1::PutResponse response;
      const grpc::Status status =
          stub_->Put(&context, op::Put("k", std::string(size, 'v')).put(), &response);
      EXPECT_EQ(status.error_code(), size > 3 * kMiB ? grpc::RESOURCE_EXHAUSTED : grpc::OK);
      EXPECT_EQ(Run(op::Get("k")).get().value().size(), 3 * kMiB);
    }
  }
}

TEST_F(KvService, AMessagePastTheLimitEndsThePipelineAfterTheAnswersBeforeIt) {
  const auto pipeline = stub_->Pipeline(&context_);
  pipeline->Write(op::Batch({op::Get("ran")}));
  const FakeStore::Held held = store_.held.Take();
  auto written = std::async(std::launch::async, [&pipeline] {
    pipeline->Write(op::Batch({op::Put("k", std::string(40 * kMiB, 'v'))}));
  });
  written.wait_for(std::chrono::milliseconds(200));  // Mostly, the refusal is due by then.
  held.done(ErrorResponse(1, v1::Error::MOVED, "its answer"));
  v1::BatchResponse response;
  EXPECT_TRUE(pipeline->Read(&response));
  written.get();
  EXPECT_EQ(pipeline->Finish().error_code(), grpc::RESOURCE_EXHAUSTED);
}

TEST_F(KvService, ThousandsOfCancelledCallsLeaveTheConnectionOpen) {
  const auto pipeline = stub_->Pipeline(&context_);
  for (int i = 0; i < 2000; ++i) {
    grpc::ClientContext context;
    const auto cancelled = stub_->Pipeline(&context);
    cancelled->WaitForInitialMetadata();
    context.TryCancel();
    cancelled->Finish();
  }
  pipeline->Write(op::Batch({op::Get("k")}));
  v1::BatchResponse response;
  EXPECT_TRUE(pipeline->Read(&response));
}

TEST(Roles, AMethodThatIsNotListedIsOpenToNobody) {
  EXPECT_GT(rpc::RoleNeededFor("/thermos.v1.Kv/GetAll"), security::Role::kPeer);
}

TEST_F(KvService, StoppingWaitsForNoAnswerAndALateOneIsHarmless) {
  auto status = std::async(std::launch::async, [this] { return Get("held"); });
  grpc::ClientContext context;
  const auto pipeline = stub_->Pipeline(&context);
  pipeline->Write(op::Batch({op::Get("held")}));
  const std::vector held = {store_.held.Take(), store_.held.Take()};
  server_.reset();
  EXPECT_FALSE(status.get().ok());
  EXPECT_FALSE(pipeline->Finish().ok());
  for (const auto& call : held) call.done(ErrorResponse(1, v1::Error::TRY_LATER, "late"));
}

TEST_F(KvService, APipelineAnswersEveryBatchInOrderAndThenEnds) {
  const auto pipeline = stub_->Pipeline(&context_);
  pipeline->WaitForInitialMetadata();
  pipeline->Write(op::Batch({op::Get("held")}));
  pipeline->Write(op::Batch({}));
  for (int i = 0; i < 100; ++i) {
    pipeline->Write(op::Batch({op::Put("k", std::to_string(i)), op::Get("k")}));
  }
  pipeline->WritesDone();
  store_.held.Take().done(ErrorResponse(1, v1::Error::TRY_LATER, "first"));

  std::vector<v1::BatchResponse> responses;
  for (v1::BatchResponse response; pipeline->Read(&response);) responses.push_back(response);
  EXPECT_TRUE(pipeline->Finish().ok());
  ASSERT_EQ(responses.size(), 102);
  EXPECT_EQ(responses[0].results(0).error().message(), "first");
  EXPECT_EQ(responses[1].results_size(), 0);
  for (int i = 0; i < 100; ++i) {
    EXPECT_EQ(responses[i + 2].results(1).get().value(), std::to_string(i));
  }
}

TEST_F(KvService, ABatchPastTheLimitEndsThePipelineAndNamesTheLimit) {
  const auto pipeline = stub_->Pipeline(&context_);
  pipeline->Write(op::Batch(std::vector(kMaxBatchOperations + 1, op::Get("k"))));
  const grpc::Status status = pipeline->Finish();
  EXPECT_EQ(status.error_code(), grpc::INVALID_ARGUMENT);
  EXPECT_THAT(status.error_message(), HasSubstr("65536 operations"));
}

}  // namespace
}  // namespace thermos

// The Kv service as a client that is generated from the proto file sees it.
#include <gmock/gmock.h>
#include <grpcpp/grpcpp.h>

#include <future>
#include <thread>

#include "common/base/limits.h"
#include "tests/unit/common/kv/test_operations.h"
#include "tests/unit/common/rpc/fake_backend.h"
#include "tests/unit/common/rpc/stepped_clock.h"
#include "thermos/v1/kv.grpc.pb.h"

namespace thermos {
namespace {

using ::testing::HasSubstr;

class KvService : public testing::Test {
 protected:
  KvService() {
    backend_.AddTo(server_, kMiB, clock_);
    grpc::ChannelArguments arguments;
    arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
    arguments.SetMaxReceiveMessageSize(kMaxMessageBytes);
    arguments.SetInt(GRPC_ARG_HTTP2_BDP_PROBE, 0);  // Or it may take in replies that nobody reads.
    stub_ = v1::Kv::NewStub(
        grpc::CreateCustomChannel(server_.Start({"127.0.0.1", 0}).value().ToString(),
                                  grpc::InsecureChannelCredentials(), arguments));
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
  // Two such replies leave no room, and one does.
  void AnswerHeldWithALargeValue() {
    v1::BatchResponse response;
    response.add_results()->mutable_get()->mutable_value()->resize(kMaxMessageBytes / 2);
    backend_.held.Take().done(std::move(response));
  }

  SteppedClock clock_;
  FakeBackend backend_;
  rpc::Server server_{2};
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
  const FakeBackend::Held held = backend_.held.Take();
  EXPECT_LT(held.patience, std::chrono::seconds(9));
  v1::BatchResponse response;
  response.add_results()->mutable_get()->set_value("late");
  held.done(std::move(response));
  EXPECT_TRUE(status.get().ok());
  EXPECT_EQ(got_.value(), "late");
}

TEST_F(KvService, CallsAreRefusedWhileTheUnansweredHoldTooMuch) {
  auto large = std::async(std::launch::async, [this] {
    grpc::ClientContext context;
    v1::PutResponse response;
    return stub_->Put(&context, op::Put("held", std::string(2 * kMiB, 'v')).put(), &response);
  });
  const FakeBackend::Held held = backend_.held.Take();
  EXPECT_THAT(Get("k").error_message(), HasSubstr("too many requests are waiting"));
  EXPECT_EQ(Trailer("thermos-error"), "TRY_LATER");

  held.done(ErrorResponse(1, v1::Error::OUT_OF_MEMORY, "its own answer"));
  EXPECT_EQ(large.get().error_message(), "its own answer");
  grpc::ClientContext context;
  EXPECT_TRUE(stub_->Get(&context, op::Get("k").get(), &got_).ok());
}

TEST_F(KvService, ReadsAreRefusedUntilLargeRepliesHaveBeenRead) {
  const auto pipeline = stub_->Pipeline(&context_);
  for (int i = 0; i < 2; ++i) {
    EXPECT_FALSE(Run(op::Get("k")).has_error());
    pipeline->Write(op::Batch({op::Get("held")}));
    AnswerHeldWithALargeValue();
  }
  const v1::Error refusal = Run(op::Get("k")).error();
  EXPECT_EQ(refusal.code(), v1::Error::TRY_LATER);
  EXPECT_THAT(refusal.message(), HasSubstr("waiting for clients to read them"));
  EXPECT_TRUE(Run(op::Put("k", "v")).put().applied());

  v1::BatchResponse response;
  for (int i = 0; i < 2; ++i) ASSERT_TRUE(pipeline->Read(&response));
  EXPECT_EQ(Run(op::Get("k")).get().value(), "v");
}

TEST_F(KvService, CallersThatDoNotReadAreCutOffWhenOthersLackRoom) {
  const auto pipeline = stub_->Pipeline(&context_);
  pipeline->Write(op::Batch({op::Get("held")}));
  AnswerHeldWithALargeValue();

  grpc::CompletionQueue events;
  const auto await_event = [&events] {
    void* tag = nullptr;
    bool ok = false;
    ASSERT_TRUE(events.Next(&tag, &ok));
  };
  grpc::ClientContext context;
  const auto unary = stub_->AsyncGet(&context, op::Get("held").get(), &events);
  unary->ReadInitialMetadata(&context);  // Sends the request, and asks for no reply.
  // Nothing else drives this client's connection meanwhile.
  auto metadata = std::async(std::launch::async, await_event);
  AnswerHeldWithALargeValue();
  metadata.get();
  EXPECT_TRUE(Run(op::Get("k")).has_error());

  clock_.Advance(std::chrono::seconds(2));
  EXPECT_FALSE(Run(op::Get("k")).has_error());
  v1::BatchResponse response;
  EXPECT_FALSE(pipeline->Read(&response));
  EXPECT_EQ(pipeline->Finish().error_code(), grpc::CANCELLED);
  grpc::Status status;
  unary->Finish(&got_, &status, &context);
  await_event();
  EXPECT_FALSE(status.ok());
}

TEST_F(KvService, ALargeUnaryReplyCountsNoMoreOnceItIsRead) {
  for (int i = 0; i < 3; ++i) {
    auto result = std::async(std::launch::async, [this] { return Run(op::Get("held")); });
    AnswerHeldWithALargeValue();
    EXPECT_EQ(result.get().get().value().size(), kMaxMessageBytes / 2);
    while (Run(op::Get("k")).has_error()) std::this_thread::yield();
  }
}

TEST_F(KvService, StoppingWaitsForNoAnswerAndALateOneIsHarmless) {
  auto status = std::async(std::launch::async, [this] { return Get("held"); });
  grpc::ClientContext context;
  const auto pipeline = stub_->Pipeline(&context);
  pipeline->Write(op::Batch({op::Get("held")}));
  const std::vector held = {backend_.held.Take(), backend_.held.Take()};
  server_.Stop();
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
  backend_.held.Take().done(ErrorResponse(1, v1::Error::TRY_LATER, "first"));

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

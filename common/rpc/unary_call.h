// The server's end of a call with one request and one response.
#pragma once

#include <algorithm>
#include <memory>

#include "absl/status/statusor.h"
#include "common/rpc/call.h"

namespace thermos::rpc {

// Answer it once, from any thread, even after the server has stopped.
class UnaryCall : public Call {
 public:
  // Which of the server's loops it came to.
  size_t loop_index() const { return loop_index_; }
  // Very long if the caller has set no deadline.
  Duration TimeLeft() const { return std::max(deadline() - SystemClock().Now(), Duration::zero()); }

  void Reply(const google::protobuf::MessageLite& response) {
    Post([this, encoded = response.SerializeAsString()] {
      Send(encoded);
      Finish(absl::OkStatus());
    });
  }
  void Fail(const absl::Status& status) {
    Post([this, status] { Finish(status); });
  }
  template <typename Response>
  void Answer(const absl::StatusOr<Response>& response) {
    response.ok() ? Reply(*response) : Fail(response.status());
  }

 protected:
  explicit UnaryCall(size_t loop_index) : Call(Limits()), loop_index_(loop_index) {}

  void OnReadsDone() override { Finish(absl::InvalidArgumentError("the call has no request")); }

 private:
  const size_t loop_index_;
};

template <typename Request, typename Handler>
class UnaryCallOf final : public UnaryCall {
 public:
  UnaryCallOf(const Handler& handler, size_t loop) : UnaryCall(loop), handler_(handler) {}

 private:
  void OnMessage(ByteBuffer& message) override {
    PauseReading();
    if (Request request; Parse(message, request)) {
      handler_(std::move(request), std::static_pointer_cast<UnaryCall>(shared_from_this()));
    }
  }

  const Handler& handler_;
};

}  // namespace thermos::rpc

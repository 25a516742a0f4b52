#include "common/rpc/accept.h"

#include <grpcpp/server_context.h>
#include <grpcpp/support/async_stream.h>
#include <grpcpp/support/async_unary_call.h>

#include <algorithm>
#include <atomic>
#include <type_traits>
#include <utility>

#include "common/rpc/convert.h"
#include "common/rpc/guard.h"
#include "common/rpc/stream_driver.h"

namespace thermos::rpc {
namespace {

grpc::ServerCompletionQueue* EventsOf(const ServedMethod& method) {
  return static_cast<grpc::ServerCompletionQueue*>(method.queue->events());
}

using ServerStream = grpc::ServerAsyncReaderWriter<grpc::ByteBuffer, grpc::ByteBuffer>;

// Owns itself while gRPC has its tag. In between, the handler owns it.
//
// To gRPC a guarded call is a stream, so that its request is read only if its caller is admitted.
template <bool kGuarded>
class ServerUnaryCall final : public UnaryCall,
                              public std::enable_shared_from_this<ServerUnaryCall<kGuarded>> {
 public:
  explicit ServerUnaryCall(const ServedMethod& method) : method_(method), queue_(method.queue) {}

  void Await() {
    self_ = this->shared_from_this();
    if constexpr (kGuarded) {
      method_.table->RequestAsyncBidiStreaming(method_.index, &context_, &responder_,
                                               queue_->events(), EventsOf(method_),
                                               accepted_.tag());
    } else {
      method_.table->RequestAsyncUnary(method_.index, &context_, &request_, &responder_,
                                       queue_->events(), EventsOf(method_), accepted_.tag());
    }
  }

  Duration TimeLeft() const override {
    const auto left = context_.deadline() - std::chrono::system_clock::now();
    return std::max(Duration(0), std::chrono::duration_cast<Duration>(left));
  }
  security::Role role() const override { return role_; }
  void AddTrailer(const std::string& name, const std::string& value) override {
    context_.AddTrailingMetadata(name, value);
  }
  void Reply(const google::protobuf::MessageLite& response) override {
    Answer([&](void* tag) {
      if constexpr (kGuarded) {
        responder_.WriteAndFinish(Serialize(response), {}, grpc::Status::OK, tag);
      } else {
        responder_.Finish(Serialize(response), grpc::Status::OK, tag);
      }
    });
  }
  void Fail(const absl::Status& status) override {
    Answer([&](void* tag) {
      if constexpr (kGuarded) {
        responder_.Finish(ToGrpc(status), tag);
      } else {
        responder_.FinishWithError(ToGrpc(status), tag);
      }
    });
  }
  void KeepUntilSent(std::shared_ptr<const void> token) override { kept_ = std::move(token); }
  void Cancel() override {
    if (!queue_->Enter()) return;
    context_.TryCancel();
    queue_->Leave();
  }

 private:
  using Responder =
      std::conditional_t<kGuarded, ServerStream, grpc::ServerAsyncResponseWriter<grpc::ByteBuffer>>;

  void OnAccepted(bool ok) {
    if (ok) Accept(method_);
    if constexpr (kGuarded) {
      if (ok) return Admit();
    }
    OnRequest(ok);
  }

  void Admit() {
    const auto caller = method_.guard->Admit(context_, method_.path, method_.role);
    if (caller.ok()) {
      role_ = caller->role;
      grant_ = caller->grant;
      return responder_.Read(&request_, read_.tag());
    }
    const std::shared_ptr<ServerUnaryCall> self = std::move(self_);
    Fail(caller.status());
    queue_->Leave();
  }

  void OnRequest(bool ok) {
    const std::shared_ptr<ServerUnaryCall> self = std::move(self_);
    if (ok && grant_ != nullptr && grant_->role() == security::Role::kNone) {
      Fail(absl::UnauthenticatedError("the token was revoked while the request was on its way"));
    } else if (ok) {
      const auto parse = [this](google::protobuf::MessageLite& request) {
        const absl::Status status = Parse(request_, request);
        if (!status.ok()) Fail(status);
        return status.ok();
      };
      method_.unary_handler(parse, self);
    }
    queue_->Leave();
  }

  void Answer(absl::FunctionRef<void(void*)> send) {
    if (!queue_->Enter()) return;
    self_ = this->shared_from_this();
    send(answered_.tag());
    queue_->Leave();
  }

  void OnAnswered(bool /*ok*/) {
    kept_.reset();
    const auto last_reference = std::move(self_);
  }

  const ServedMethod& method_;  // Gone with the server, so not for use after OnRequest.
  const std::shared_ptr<Queue> queue_;
  std::shared_ptr<ServerUnaryCall> self_;
  security::Role role_ = kGuarded ? security::Role::kNone : security::Role::kPeer;
  std::shared_ptr<const security::Grant> grant_;
  std::shared_ptr<const void> kept_;
  grpc::ServerContext context_;
  grpc::ByteBuffer request_;
  Responder responder_{&context_};
  MethodEvent<ServerUnaryCall> accepted_{this, &ServerUnaryCall::OnAccepted};
  MethodEvent<ServerUnaryCall> read_{this, &ServerUnaryCall::OnRequest};
  MethodEvent<ServerUnaryCall> answered_{this, &ServerUnaryCall::OnAnswered};
};

// Owns itself until a call comes, and then belongs to that call's stream.
class ServerEnd final : public CallEnd {
 public:
  static void Await(const ServedMethod& method) {
    auto* end = new ServerEnd(method);
    end->context_.AsyncNotifyWhenDone(end->ended_.tag());  // Never happens if no call comes.
    method.table->RequestAsyncBidiStreaming(method.index, &end->context_, &end->call_,
                                            method.queue->events(), EventsOf(method),
                                            end->accepted_.tag());
  }

  ~ServerEnd() override {
    if (followed_) method_.guard->Forget(context_);
  }

  void Open(Event& opened, Event& done) override {
    done_ = &done;
    call_.SendInitialMetadata(&opened);
  }
  void Read(grpc::ByteBuffer& bytes, void* tag) override { call_.Read(&bytes, tag); }
  void Write(const grpc::ByteBuffer& bytes, void* tag) override { call_.Write(bytes, tag); }
  void EndWrites(const absl::Status& status, void* tag) override {
    status_ = status;
    call_.Finish(ToGrpc(status), tag);
  }
  void Cancel() override { context_.TryCancel(); }
  bool EndReads() override { return method_.client_streams; }
  bool is_server() const override { return true; }
  absl::Status status() const override {
    return context_.IsCancelled() ? absl::CancelledError("the stream broke") : status_;
  }

 private:
  explicit ServerEnd(const ServedMethod& method) : method_(method) {}

  void OnAccepted(bool ok) {
    std::unique_ptr<ServerEnd> self(this);
    if (!ok) return method_.queue->Leave();
    Accept(method_);
    security::Role role = security::Role::kPeer;
    if (method_.guard != nullptr) {
      const auto caller = method_.guard->Admit(context_, method_.path, method_.role);
      if (!caller.ok()) return self.release()->Refuse(caller.status());
      role = caller->role;
      method_.guard->Follow(context_, *caller);
      followed_ = true;
    }
    StreamDriver::Start(method_.stream_factory(role), std::move(self), *method_.queue);
    CountDown(true);
  }

  // Reads nothing, and goes on owning itself until the call has ended.
  void Refuse(const absl::Status& status) {
    done_ = &refusal_over_;
    call_.Finish(ToGrpc(status), refused_.tag());
  }

  void OnRefusalOver(bool /*ok*/) {
    Queue& queue = *method_.queue;
    delete this;
    queue.Leave();
  }

  // The call may end on one thread before another has started its stream, which hears of the end
  // when both have happened.
  void CountDown(bool /*ok*/) {
    if (--awaited_ == 0) done_->Happen(true);
  }

  const ServedMethod& method_;
  grpc::ServerContext context_;
  ServerStream call_{&context_};
  MethodEvent<ServerEnd> accepted_{this, &ServerEnd::OnAccepted};
  MethodEvent<ServerEnd> ended_{this, &ServerEnd::CountDown};
  MethodEvent<ServerEnd> refused_{this, &ServerEnd::CountDown};
  MethodEvent<ServerEnd> refusal_over_{this, &ServerEnd::OnRefusalOver};
  bool followed_ = false;
  std::atomic<int> awaited_ = 2;
  Event* done_ = nullptr;
  absl::Status status_;
};

// Owns itself.
class UnknownCall {
 public:
  UnknownCall(grpc::AsyncGenericService& service, Guard& guard, Queue& queue)
      : service_(service), guard_(guard), queue_(queue) {}

  void Await() {
    auto* const events = static_cast<grpc::ServerCompletionQueue*>(queue_.events());
    service_.RequestCall(&context_, &call_, events, events, accepted_.tag());
  }

 private:
  void OnAccepted(bool ok) {
    if (!ok) return End(false);
    RefuseUnknown(service_, guard_, queue_);
    const auto caller = guard_.Admit(context_, context_.method().c_str(), security::Role::kNone);
    call_.Finish(ToGrpc(caller.ok() ? absl::UnimplementedError("") : caller.status()),
                 ended_.tag());
  }

  void End(bool /*ok*/) {
    Queue& queue = queue_;
    delete this;
    queue.Leave();
  }

  grpc::AsyncGenericService& service_;
  Guard& guard_;
  Queue& queue_;
  grpc::GenericServerContext context_;
  ServerStream call_{&context_};
  MethodEvent<UnknownCall> accepted_{this, &UnknownCall::OnAccepted};
  MethodEvent<UnknownCall> ended_{this, &UnknownCall::End};
};

}  // namespace

int MethodTable::Add(const char* path, bool unary) {
  using grpc::internal::RpcMethod;
  // On the wire, a stream from the server alone is a two-way one with a single request.
  const RpcMethod::RpcType type = unary ? RpcMethod::NORMAL_RPC : RpcMethod::BIDI_STREAMING;
  AddMethod(new grpc::internal::RpcServiceMethod(path, type, nullptr));
  MarkMethodRaw(size_);
  return size_++;
}

void Accept(const ServedMethod& method) {
  if (!method.queue->Enter()) return;
  if (!method.unary_handler) {
    ServerEnd::Await(method);
  } else if (method.guard != nullptr) {
    std::make_shared<ServerUnaryCall<true>>(method)->Await();
  } else {
    std::make_shared<ServerUnaryCall<false>>(method)->Await();
  }
}

void RefuseUnknown(grpc::AsyncGenericService& unknown, Guard& guard, Queue& queue) {
  if (queue.Enter()) (new UnknownCall(unknown, guard, queue))->Await();
}

}  // namespace thermos::rpc

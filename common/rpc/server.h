// The serving side of gRPC, with health and reflection.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>

#include "absl/status/statusor.h"
#include "client/channel/stream.h"
#include "common/base/clock.h"
#include "common/process/address.h"
#include "common/rpc/method.h"
#include "common/security/role.h"

namespace thermos::rpc {

// A unary call that waits for its answer. Reply or Fail once, from any thread, even after the
// server has stopped. A call that is dropped without either is cancelled.
class UnaryCall {
 public:
  virtual ~UnaryCall() = default;

  // Until the caller's deadline; very long if there is none.
  virtual Duration TimeLeft() const = 0;
  // At least what roles.cc asks for the method. A server without security takes all for peers.
  virtual security::Role role() const = 0;
  virtual void AddTrailer(const std::string& name, const std::string& value) = 0;
  virtual void Reply(const google::protobuf::MessageLite& response) = 0;
  virtual void Fail(const absl::Status& status) = 0;

  // Before the answer: holds `token` until that has left, or the call has broken.
  virtual void KeepUntilSent(std::shared_ptr<const void> token) = 0;
  // Breaks the call and frees what of its answer has not left. From any thread at any time.
  virtual void Cancel() = 0;
};

// Add loops and methods, then Start. Handlers and factories run on the threads of their method's
// loop, several at once, and hold up that loop for as long as they take.
//
// With the TLS or the tokens of security::ThisServer(), they run only for callers who have the role
// that roles.cc gives the method, and so never for a method that is not listed there.
class Server {
 public:
  enum class LoopId : uint32_t { kMain = 0 };

  // `threads` serve the main loop.
  explicit Server(int threads);
  // Calls Stop.
  ~Server();

  // For methods that must not wait behind the others.
  LoopId AddLoop(std::string_view name, int threads);

  // `handler` is void(Request&&, const std::shared_ptr<UnaryCall>&).
  template <typename Request, typename Response, typename Handler>
  void AddDeferredUnary(Method<Request, Response> method, const Handler& handler,
                        LoopId loop = LoopId::kMain) {
    AddUntypedUnary(method.path, loop,
                    [handler](Parser parse, const std::shared_ptr<UnaryCall>& call) {
                      if (Request request; parse(request)) handler(std::move(request), call);
                    });
  }

  // `handler` is absl::StatusOr<Response>(const Request&).
  template <typename Request, typename Response, typename Handler>
  void AddUnary(Method<Request, Response> method, const Handler& handler,
                LoopId loop = LoopId::kMain) {
    auto answer = [handler](const Request& request, const std::shared_ptr<UnaryCall>& call) {
      const absl::StatusOr<Response> response = handler(request);
      response.ok() ? call->Reply(*response) : call->Fail(response.status());
    };
    AddDeferredUnary(method, answer, loop);
  }

  // For a two-way stream, or one in which only the server streams. `factory` makes the server's
  // end of each call.
  template <typename Request, typename Response>
  void AddStream(
      Method<Request, Response> method,
      std::type_identity_t<std::function<std::shared_ptr<Stream<Request, Response>>()>> factory,
      LoopId loop = LoopId::kMain) {
    AddUntypedStream(method.path, loop,
                     [factory = std::move(factory)](security::Role) { return factory(); });
  }

  // The same, where `factory` takes the caller's role. A stream ends if that changes.
  template <typename Request, typename Response, typename Factory>
  void AddStreamByRole(Method<Request, Response> method, const Factory& factory) {
    AddUntypedStream(method.path, LoopId::kMain,
                     [factory](security::Role role) -> std::shared_ptr<Stream<Request, Response>> {
                       return factory(role);
                     });
  }

  // Returns `listen` with the port that was bound, which matters if it asked for 0. The error says
  // why the address cannot be had.
  absl::StatusOr<HostPort> Start(const HostPort& listen);

  // What the health service says of `service`, or with "" of the whole server. At first all are
  // serving. Thread-safe, and may come before Start.
  void SetServing(const std::string& service, bool serving);

  // Takes no more connections, and tells clients to make further calls on new ones. Calls under way
  // go on until Stop. Call at most once, after Start.
  void BeginDrain();

  // Breaks every call, and returns when no handler or hook runs or will. Does not wait for
  // unanswered calls. Not to be called from a thread of the server.
  void Stop();

 private:
  using Parser = absl::FunctionRef<bool(google::protobuf::MessageLite&)>;
  class State;

  void AddUntypedUnary(const char* path, LoopId loop,
                       std::function<void(Parser, std::shared_ptr<UnaryCall>)> handler);
  void AddUntypedStream(const char* path, LoopId loop,
                        std::function<std::shared_ptr<StreamBase>(security::Role)> factory);

  std::unique_ptr<State> state_;
};

}  // namespace thermos::rpc

// A server's methods, and taking their calls. Private to this folder.
#pragma once

#include <grpcpp/generic/async_generic_service.h>
#include <grpcpp/impl/service_type.h>

#include <functional>
#include <memory>

#include "common/rpc/queue.h"
#include "common/rpc/server.h"

namespace thermos::rpc {

class Guard;

// Does what generated code does for a service, but for methods that are known only by name.
class MethodTable final : public grpc::Service {
 public:
  // Returns the method's index.
  int Add(const char* path, bool unary);

  using grpc::Service::RequestAsyncBidiStreaming;
  using grpc::Service::RequestAsyncUnary;

 private:
  int size_ = 0;
};

struct ServedMethod {
  using Parser = absl::FunctionRef<bool(google::protobuf::MessageLite&)>;

  // One of these two is set.
  std::function<void(Parser, std::shared_ptr<UnaryCall>)> unary_handler;
  std::function<std::shared_ptr<StreamBase>(security::Role)> stream_factory;
  bool client_streams = false;
  Server::LoopId loop{};

  const char* path = nullptr;
  security::Role role = security::Role::kNobody;

  MethodTable* table = nullptr;
  int index = 0;
  // Set when the server starts. Without security there is no guard.
  std::shared_ptr<Queue> queue;
  Guard* guard = nullptr;
};

// Takes the method's calls, one after another, until its server shuts down.
void Accept(const ServedMethod& method);

// Refuses the calls of methods that a guarded server does not have. Without reflection gRPC would
// do that on the loops' queues, in a way that is not safe with several threads: 1.51 then crashes.
void RefuseUnknown(grpc::AsyncGenericService& unknown, Guard& guard, Queue& queue);

}  // namespace thermos::rpc

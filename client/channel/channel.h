// The calling side of gRPC.
#pragma once

#include <functional>
#include <memory>
#include <string>
#include <type_traits>
#include <utility>

#include "absl/status/statusor.h"
#include "client/channel/client_stream.h"
#include "common/base/clock.h"
#include "common/rpc/method.h"
#include "common/security/identity.h"

namespace thermos::rpc {

// A connection to one address, which is made at first use and again when it breaks. A call fails at
// once while the server refuses connections, and within seconds if the server falls silent. A host
// name that does not resolve is looked up again within seconds, however long it has failed.
//
// Thread-safe. Copies share the connection, and streams keep it alive. A new channel knows nothing
// of earlier failures, so make one for each attempt where a quick reconnection matters.
class Channel {
 public:
  // It keeps the certificates that `identity` has now, and asks for its token at each call.
  explicit Channel(const std::string& address,
                   const security::Identity& identity = security::ThisServer().identity);

  // Starts `stream` on `thread`. No hook runs inside this call. For a method in which only the
  // server streams, NextMessage must give the request, once.
  template <typename Request, typename Response>
  void Open(
      StreamThread& thread, Method<Request, Response> method,
      const std::type_identity_t<std::shared_ptr<ClientStream<Response, Request>>>& stream) const {
    OpenUntyped(thread, method.path, stream);
  }
  void OpenUntyped(StreamThread& thread, const char* path,
                   const std::shared_ptr<ClientStreamBase>& stream) const;

  // A blocking unary call.
  template <typename Request, typename Response>
  absl::StatusOr<Response> Call(Method<Request, Response> method, const Request& request,
                                Duration timeout) const {
    Response response;
    absl::Status status = CallUntyped(method.path, request, timeout, response);
    if (!status.ok()) return status;
    return response;
  }

 private:
  class Target;

  absl::Status CallUntyped(const char* path, const google::protobuf::MessageLite& request,
                           Duration timeout, google::protobuf::MessageLite& response) const;

  std::shared_ptr<Target> target_;
  std::function<std::string()> token_;
};

}  // namespace thermos::rpc

// The names and types of gRPC methods. With these, no other folder needs gRPC's headers.
#pragma once

namespace thermos::rpc {

// `path` is "/package.Service/Method". A server checks it against the proto file.
template <typename Request, typename Response>
struct Method {
  const char* path;
};

}  // namespace thermos::rpc

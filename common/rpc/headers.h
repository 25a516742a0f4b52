// How gRPC writes a call's request and its status as HTTP/2 headers.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "absl/status/status.h"
#include "common/base/clock.h"
#include "common/rpc/call.h"

namespace thermos::rpc {

// The fields of one block of headers or trailers that Thermos uses.
struct Headers {
  void Add(std::string_view name, std::string_view value);

  std::string path;
  std::optional<std::string> authorization;
  std::optional<Duration> timeout;
  bool is_grpc = false;
  std::optional<absl::StatusCode> code;
  std::string message;
};

// `token` is empty for none.
Metadata RequestHeaders(const std::string& address, const char* path, bool tls,
                        const std::string& token);
const Metadata& ResponseHeaders();
void AppendStatus(const absl::Status& status, Metadata& trailers);

}  // namespace thermos::rpc

// HTTP for probes, Prometheus and the console: GET and HEAD, one request a connection.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "common/security/certificates.h"
#include "common/text/address.h"

namespace thermos::http {

struct Request {
  bool secure = false;  // It came over TLS.
  // The headers of these names; empty if they are missing.
  std::string host;
  std::string authorization;
  std::string client;  // Its IP address.
};

struct Response {
  unsigned status = 200;
  std::string body;
  const char* content_type = "text/plain; charset=utf-8";
  std::map<std::string, std::string> headers;
};

struct Route {
  std::function<Response(const Request&)> answer;
  bool may_block = false;  // It then runs on a thread of its own, and holds up no other route.
  // If set, it is asked first, and must not block. So a request that it refuses never waits for
  // that thread, or takes the place of one that does.
  std::function<std::optional<Response>(const Request&)> refuse;
};

// By path.
using Routes = std::map<std::string, Route>;

// No client can keep another waiting. Otherwise a few idle ones would fail a liveness probe, and
// get the process killed.
class Server {
 public:
  // With `certificates` the port speaks TLS beside plain HTTP, as each client chooses. The error
  // says why the address cannot be had.
  static absl::StatusOr<std::unique_ptr<Server>> Start(
      const HostPort& address, Routes routes, security::CertificateSource certificates = nullptr);

  // Closes the connections, and returns when no route runs or will.
  virtual ~Server() = default;
};

}  // namespace thermos::http

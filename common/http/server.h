// HTTP for probes and Prometheus: GET and HEAD, one request a connection.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "common/text/address.h"

namespace thermos::http {

struct Response {
  unsigned status = 200;
  std::string body;
  const char* content_type = "text/plain; charset=utf-8";
};

struct Route {
  std::function<Response()> answer;
  bool may_block = false;  // It then runs on a second thread, and holds up only others like it.
};

// No client can keep another waiting. Otherwise a few idle ones would fail a liveness probe, and
// get the process killed.
class Server {
 public:
  // `routes` are by path. The error says why the address cannot be had.
  static absl::StatusOr<std::unique_ptr<Server>> Start(const HostPort& address,
                                                       std::map<std::string, Route> routes);

  // Closes the connections, and returns when no route runs or will.
  virtual ~Server() = default;
};

}  // namespace thermos::http

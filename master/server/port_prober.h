// Finds out whether anything listens at an address.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>

#include "common/net/socket.h"

namespace thermos {

// Connects, and hangs up at once. For its loop alone.
class PortProber {
 public:
  explicit PortProber(net::Loop& loop) : loop_(loop) {}

  // Calls `done` within a second. The error is NOT_FOUND if the connection is turned away or there
  // is no such host. Does nothing while the last probe of that address is under way.
  void Probe(const std::string& address, std::function<void(const absl::Status&)> done);

 private:
  struct Attempt {
    net::Socket socket;
    net::Timer timeout;
    std::function<void(const absl::Status&)> done;
  };

  void End(const std::string& address, const absl::Status& outcome);

  net::Loop& loop_;
  std::map<std::string, std::unique_ptr<Attempt>> attempts_;
};

}  // namespace thermos

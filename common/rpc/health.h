// The standard health service.
#pragma once

#include <mutex>
#include <optional>
#include <set>
#include <string>

#include "common/rpc/feed.h"

namespace thermos::rpc {

class Server;

// A service is serving unless it is set not to be. The empty name is the whole server's.
// Thread-safe.
class Health {
 public:
  // Call once, before the server starts.
  void AddTo(Server& server, std::set<std::string> services);
  void Set(const std::string& service, bool serving);
  // Nothing if the server has no such service.
  std::optional<bool> IsServing(const std::string& service) const;

 private:
  mutable std::mutex mutex_;
  std::set<std::string> services_;
  std::set<std::string> not_serving_;
  Feed feed_;
};

}  // namespace thermos::rpc

// The standard health service.
#pragma once

#include <memory>
#include <mutex>
#include <optional>
#include <set>
#include <string>

#include "common/rpc/server.h"

namespace thermos::rpc {

// A service is serving unless it is set not to be. The empty name is the whole server's.
// Thread-safe. Stop the server before this is destroyed.
class Health {
 public:
  // Call once, before the server starts.
  void AddTo(Server& server, std::set<std::string> services);

  void Set(const std::string& service, bool serving);

 private:
  class Watcher;

  // Nothing if the server has no such service.
  std::optional<bool> IsServing(const std::string& service) const;

  mutable std::mutex mutex_;
  std::set<std::string> services_;
  std::set<std::string> not_serving_;
  std::set<std::shared_ptr<StreamBase>> watchers_;
};

}  // namespace thermos::rpc

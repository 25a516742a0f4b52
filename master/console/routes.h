// The console: a read-only page at /, and the data that it asks for.
#pragma once

#include <functional>

#include "common/http/server.h"
#include "master/console/access.h"
#include "master/console/documents.h"
#include "master/console/history.h"

namespace thermos::console {

// These may block. Each is called from one thread, and only for a caller who may see the answer.
struct Sources {
  std::function<Overview()> overview;
  std::function<absl::StatusOr<v1::HotKeys>()> hot_keys;
  std::function<absl::StatusOr<std::vector<SlowCommand>>()> slow_log;
};

// `clock` and `history` must outlive the routes.
http::Routes MakeRoutes(const AccessPolicy& policy, const Clock& clock, const History& history,
                        Sources sources);

}  // namespace thermos::console

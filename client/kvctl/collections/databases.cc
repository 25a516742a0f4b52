#include "client/kvctl/collections/databases.h"

#include <chrono>

#include "common/base/limits.h"

namespace thermos::kvctl {
namespace {

// A count only saves time, so it is not worth a long wait.
constexpr std::chrono::seconds kCountTimeout(2);

}  // namespace

absl::Status ForEachDatabaseInUse(Client& client, absl::FunctionRef<absl::Status(uint32_t)> visit) {
  bool can_count = true;
  for (uint32_t database = 0; database < kDatabases; ++database) {
    if (can_count) {
      const auto size = client.Database(database).Execute({{"DBSIZE"}}, kCountTimeout);
      can_count = size.ok() && size->replies_size() == 1 && size->replies(0).has_integer();
      if (can_count && size->replies(0).integer() == 0) continue;
    }
    if (absl::Status visited = visit(database); !visited.ok()) return visited;
  }
  return absl::OkStatus();
}

}  // namespace thermos::kvctl

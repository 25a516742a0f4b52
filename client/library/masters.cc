#include "client/library/masters.h"

#include <algorithm>
#include <thread>

#include "common/rpc/admin_methods.h"

namespace thermos {
namespace {

// Ample for a busy machine. A master that is slower still is asked all the same, only later.
constexpr Duration kPromptly = std::chrono::milliseconds(500);
// As often as masters look at etcd.
constexpr Duration kRetryInterval = std::chrono::milliseconds(100);

}  // namespace

std::vector<std::string> BestMasterFirst(std::vector<std::string> masters, Duration patience) {
  if (masters.size() == 1) return masters;
  const Instant start = SystemClock().Now();
  auto best = masters.end();
  while (true) {
    for (auto master = masters.begin(); master != masters.end(); ++master) {
      const auto status = rpc::Channel(*master).Call(rpc::kAdminGetStatus, {}, kPromptly);
      const bool in_touch = status.ok() && !status->etcd_unreachable();
      if (in_touch || (status.ok() && best == masters.end())) best = master;
      if (in_touch) break;
    }
    if (best != masters.end() || SystemClock().Now() - start >= patience) break;
    std::this_thread::sleep_for(kRetryInterval);
  }
  std::rotate(masters.begin(), best, masters.end());
  return masters;
}

}  // namespace thermos

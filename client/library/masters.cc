#include "client/library/masters.h"

#include <algorithm>
#include <thread>

#include "absl/strings/match.h"
#include "common/rpc/admin_methods.h"

namespace thermos {
namespace {

// As often as masters look at etcd.
constexpr Duration kRetryInterval = std::chrono::milliseconds(100);

}  // namespace

std::vector<std::string> BestMasterFirst(std::vector<std::string> masters,
                                         const security::Identity& identity, Duration election_wait,
                                         Duration probe_timeout) {
  if (masters.size() == 1) return masters;
  const Instant start = SystemClock().Now();
  auto best = masters.end();
  while (true) {
    for (auto master = masters.begin(); master != masters.end(); ++master) {
      const auto status =
          rpc::Channel(*master, identity).Call(rpc::kAdminGetStatus, {}, probe_timeout);
      if (absl::IsUnauthenticated(status.status())) election_wait = Duration(0);
      const bool in_touch = status.ok() && !status->etcd_unreachable();
      if (in_touch || (status.ok() && best == masters.end())) best = master;
      if (in_touch) break;
    }
    if (best != masters.end() || SystemClock().Now() - start >= election_wait) break;
    std::this_thread::sleep_for(kRetryInterval);
  }
  std::rotate(masters.begin(), best, masters.end());
  return masters;
}

const char* TlsHint(const std::string& reason, const security::Identity& identity) {
  const auto says = [&](const char* text) { return absl::StrContains(reason, text); };
  if (identity.certificates != nullptr) {
    if (says("certificate verify failed")) return " (expired, or from another authority)";
    return says("SSL") || says("andshake") ? " (the server may not use TLS)" : "";
  }
  const bool hung_up = says("cannot connect") && (says("Socket closed") || says("reset by peer"));
  return hung_up ? " (if it uses TLS, give the CA file)" : "";
}

}  // namespace thermos

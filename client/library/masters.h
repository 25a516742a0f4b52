// A list of masters, any of which will do.
#pragma once

#include <string>
#include <type_traits>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "client/channel/channel.h"
#include "common/process/address.h"
#include "thermos/v1/admin.pb.h"

namespace thermos {

// Returns the addresses in their plain form.
inline absl::StatusOr<std::vector<std::string>> CheckMasters(
    const std::vector<std::string>& masters, Duration timeout) {
  if (masters.empty()) return absl::InvalidArgumentError("the list of masters is empty");
  if (timeout <= Duration(0)) return absl::InvalidArgumentError("the timeout must be above zero");
  return ParseAddressList(absl::StrJoin(masters, ","));
}

// Ample for a busy machine. A master that is slower still is asked all the same, only later.
inline constexpr Duration kPromptly = std::chrono::milliseconds(500);

// Puts first a master that promptly reaches the leader and is in touch with etcd, or else one that
// reaches any leader. One that is paused would use up a whole time-out, and a deposed one would
// give old news. If none does, there may be an election, for which this waits up to `patience`.
std::vector<std::string> BestMasterFirst(std::vector<std::string> masters,
                                         const security::Identity& identity, Duration patience,
                                         Duration promptly = kPromptly);

// What to add to the reason for a failed connection, if that looks like a quarrel about TLS.
const char* TlsHint(const std::string& reason, const security::Identity& identity);

// Asks each master in turn, until one can answer. If none can, UNAVAILABLE gives each one's reason.
template <typename Request, typename Response>
absl::StatusOr<Response> CallInTurn(const std::vector<std::string>& masters,
                                    const security::Identity& identity,
                                    rpc::Method<Request, Response> method, const Request& request,
                                    Duration timeout) {
  std::vector<std::string> reasons;
  for (const std::string& master : masters) {
    absl::StatusOr<Response> response =
        rpc::Channel(master, identity).Call(method, request, timeout);
    std::string reason(response.status().message());
    if (absl::IsDeadlineExceeded(response.status())) {
      reason = "it did not answer in time";
    } else if (absl::IsUnimplemented(response.status())) {
      reason = "the server there is not a Thermos master";
    } else if (!absl::IsUnavailable(response.status())) {
      return response;
    } else {
      absl::StrAppend(&reason, TlsHint(reason, identity));
    }
    reasons.push_back(absl::StrCat("master ", master, ": ", reason));
  }
  return absl::UnavailableError(absl::StrJoin(reasons, "; "));
}

// The same, with the best one first.
template <typename Request, typename Response>
absl::StatusOr<Response> CallAnyMaster(const std::vector<std::string>& masters,
                                       const security::Identity& identity,
                                       rpc::Method<Request, Response> method,
                                       const Request& request, Duration timeout) {
  // The slot map needs no leader.
  const Duration patience = std::is_same_v<Response, v1::SlotMap> ? Duration(0) : timeout;
  return CallInTurn(BestMasterFirst(masters, identity, patience), identity, method, request,
                    timeout);
}

}  // namespace thermos

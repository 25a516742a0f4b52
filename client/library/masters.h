// Calls to a cluster that has one or more masters, any of which can answer.
#pragma once

#include <string>
#include <type_traits>
#include <vector>

#include "absl/status/statusor.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "client/channel/channel.h"
#include "common/text/address.h"
#include "thermos/v1/admin.pb.h"

namespace thermos {

// Checks a client's options, and returns the masters' addresses in their canonical form.
inline absl::StatusOr<std::vector<std::string>> CheckMasters(
    const std::vector<std::string>& masters, Duration timeout) {
  if (masters.empty()) return absl::InvalidArgumentError("the list of masters is empty");
  if (timeout <= Duration(0)) return absl::InvalidArgumentError("the timeout must be above zero");
  return ParseAddressList(absl::StrJoin(masters, ","));
}

// How long BestMasterFirst waits for each master. It is ample for a busy machine, and a slower
// master only moves down the list.
inline constexpr Duration kProbeTimeout = std::chrono::milliseconds(500);

// Rotates the list so that the best master comes first. That is one which answers within
// `probe_timeout` and whose leader is in touch with etcd, or else one that answers at all. This
// avoids a paused master, which would use up a whole time-out, and a deposed leader, whose answers
// are stale. If none answers, an election may be under way, so it keeps trying for `election_wait`.
std::vector<std::string> BestMasterFirst(std::vector<std::string> masters,
                                         const security::Identity& identity, Duration election_wait,
                                         Duration probe_timeout = kProbeTimeout);

// A hint to append to the `reason` for a failed connection, if the two ends seem to disagree about
// TLS. Otherwise it is empty.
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

// Like CallInTurn, but asks the best master first.
template <typename Request, typename Response>
absl::StatusOr<Response> CallAnyMaster(const std::vector<std::string>& masters,
                                       const security::Identity& identity,
                                       rpc::Method<Request, Response> method,
                                       const Request& request, Duration timeout) {
  // The slot map needs no leader.
  const Duration election_wait = std::is_same_v<Response, v1::SlotMap> ? Duration(0) : timeout;
  return CallInTurn(BestMasterFirst(masters, identity, election_wait), identity, method, request,
                    timeout);
}

}  // namespace thermos

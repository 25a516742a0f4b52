#include "master/server/etcd_client.h"

#include <utility>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"

namespace thermos {
namespace {

using internal::etcd::LeaseGrantRequest;
using internal::etcd::LeaseRequest;
using internal::etcd::LeaseResponse;
using internal::etcd::TxnRequest;
using internal::etcd::TxnResponse;

constexpr rpc::Method<TxnRequest, TxnResponse> kTxn{"/etcdserverpb.KV/Txn"};
constexpr rpc::Method<LeaseGrantRequest, LeaseResponse> kGrant{"/etcdserverpb.Lease/LeaseGrant"};
constexpr rpc::Method<LeaseRequest, LeaseResponse> kRevoke{"/etcdserverpb.Lease/LeaseRevoke"};
// A stream, but with one message each way it looks like a unary call.
constexpr rpc::Method<LeaseRequest, LeaseResponse> kRenew{"/etcdserverpb.Lease/LeaseKeepAlive"};

// Half of the election's lease, which so survives a member that hangs.
constexpr Duration kCallTimeout = std::chrono::seconds(1);

std::string Explain(const absl::Status& status, size_t request_bytes) {
  const auto says = [&](const char* text) { return absl::StrContains(status.message(), text); };
  if (absl::IsDeadlineExceeded(status)) return "it did not answer in time";
  if (absl::IsUnimplemented(status)) return "the server there is not etcd";
  if (says("request is too large") || says("larger than max")) {
    return absl::StrCat("the map needs a request of ", request_bytes,
                        " bytes, which is over etcd's limit: raise its --max-request-bytes");
  }
  if (says("space exceeded")) {
    return "its database is full: compact and defragment it, disarm its alarm, and set its "
           "--auto-compaction-retention";
  }
  return std::string(status.message());
}

LeaseRequest About(EtcdLease lease) {
  LeaseRequest request;
  request.set_id(Raw(lease));
  return request;
}

}  // namespace

EtcdClient::EtcdClient(std::vector<std::string> endpoints, security::CertificateSource certificates)
    : endpoints_(std::move(endpoints)), identity_{.certificates = std::move(certificates)} {}

std::vector<rpc::Channel> EtcdClient::Channels() {
  const std::lock_guard lock(mutex_);
  const auto latest = identity_.certificates == nullptr ? nullptr : identity_.certificates();
  if (std::exchange(made_with_, latest) != latest || channels_.empty()) {
    channels_.clear();
    for (const std::string& endpoint : endpoints_) channels_.emplace_back(endpoint, identity_);
  }
  return channels_;
}

template <typename Request, typename Response>
absl::StatusOr<Response> EtcdClient::Call(rpc::Method<Request, Response> method,
                                          const Request& request) {
  const std::vector<rpc::Channel> channels = Channels();
  const Instant deadline = SystemClock().Now() + kCallTimeout;
  const size_t first = first_;
  std::vector<std::string> reasons;
  for (size_t tried = 0; tried < channels.size(); ++tried) {
    const Duration left = deadline - SystemClock().Now();
    if (left < kCallTimeout / 10) break;  // Too little to judge the next member by.
    const size_t index = (first + tried) % channels.size();
    absl::StatusOr<Response> response = channels[index].Call(method, request, left);
    first_ = response.ok() ? index : index + 1;
    if (response.ok()) return response;
    reasons.push_back(absl::StrCat("etcd at ", endpoints_[index], ": ",
                                   Explain(response.status(), request.ByteSizeLong())));
  }
  return absl::UnavailableError(absl::StrJoin(reasons, "; "));
}

absl::StatusOr<TxnResponse> EtcdClient::Txn(const TxnRequest& request) {
  return Call(kTxn, request);
}

absl::StatusOr<EtcdLease> EtcdClient::Grant(std::chrono::seconds lifetime) {
  LeaseGrantRequest request;
  request.set_ttl(lifetime.count());
  const absl::StatusOr<LeaseResponse> response = Call(kGrant, request);
  if (!response.ok()) return response.status();
  return EtcdLease{response->id()};
}

absl::StatusOr<bool> EtcdClient::Renew(EtcdLease lease) {
  const absl::StatusOr<LeaseResponse> response = Call(kRenew, About(lease));
  if (!response.ok()) return response.status();
  return response->ttl() > 0;
}

absl::Status EtcdClient::Revoke(EtcdLease lease) { return Call(kRevoke, About(lease)).status(); }

}  // namespace thermos

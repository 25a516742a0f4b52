// etcd over gRPC.
#pragma once

#include <atomic>
#include <string>
#include <vector>

#include "common/rpc/channel.h"
#include "master/election/etcd.h"

namespace thermos {

// Stays with a member for as long as that answers. A call takes a second at most.
class EtcdClient final : public Etcd {
 public:
  // Each endpoint is host:port.
  explicit EtcdClient(std::vector<std::string> endpoints);

  absl::StatusOr<internal::etcd::TxnResponse> Txn(
      const internal::etcd::TxnRequest& request) override;
  absl::StatusOr<EtcdLease> Grant(std::chrono::seconds lifetime) override;
  absl::StatusOr<bool> Renew(EtcdLease lease) override;
  absl::Status Revoke(EtcdLease lease) override;

 private:
  template <typename Request, typename Response>
  absl::StatusOr<Response> Call(rpc::Method<Request, Response> method, const Request& request);

  const std::vector<std::string> endpoints_;
  const std::vector<rpc::Channel> channels_;
  std::atomic<size_t> first_ = 0;  // The endpoint that the next call begins with.
};

}  // namespace thermos

// etcd over gRPC.
#pragma once

#include <atomic>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "client/channel/channel.h"
#include "master/state/etcd.h"

namespace thermos {

// Stays with a member for as long as that answers. A call takes a second at most.
class EtcdClient final : public Etcd {
 public:
  // Each endpoint is host:port. `certificates` is null for plaintext.
  EtcdClient(std::vector<std::string> endpoints, security::CertificateSource certificates);

  absl::StatusOr<internal::etcd::TxnResponse> Txn(
      const internal::etcd::TxnRequest& request) override;
  absl::StatusOr<EtcdLease> Grant(std::chrono::seconds lifetime) override;
  absl::StatusOr<bool> Renew(EtcdLease lease) override;
  absl::Status Revoke(EtcdLease lease) override;

 private:
  template <typename Request, typename Response>
  absl::StatusOr<Response> Call(rpc::Method<Request, Response> method, const Request& request);
  // One for each endpoint, made anew when the certificates have changed.
  std::vector<rpc::Channel> Channels();

  const std::vector<std::string> endpoints_;
  const security::Identity identity_;  // Without the cluster's token, which is none of etcd's.
  std::mutex mutex_;
  std::vector<rpc::Channel> channels_;
  std::shared_ptr<const security::Certificates> made_with_;
  std::atomic<size_t> first_ = 0;  // The endpoint that the next call begins with.
};

}  // namespace thermos

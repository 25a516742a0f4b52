// What masters need of etcd. The simulator supplies its own.
#pragma once

#include <chrono>
#include <cstdint>

#include "absl/status/statusor.h"
#include "common/base/ids.h"
#include "thermos/internal/etcd.pb.h"

namespace thermos {

enum class EtcdLease : int64_t { kNone = 0 };

// Every call blocks, for a limited time. A request may be applied more than once, and one whose
// call has failed may still be applied at any later time. Thread-safe.
class Etcd {
 public:
  virtual ~Etcd() = default;

  virtual absl::StatusOr<internal::etcd::TxnResponse> Txn(
      const internal::etcd::TxnRequest& request) = 0;

  virtual absl::StatusOr<EtcdLease> Grant(std::chrono::seconds lifetime) = 0;
  // False if the lease has ended.
  virtual absl::StatusOr<bool> Renew(EtcdLease lease) = 0;
  // Ends the lease, and with it its keys.
  virtual absl::Status Revoke(EtcdLease lease) = 0;
};

}  // namespace thermos

// A simulated etcd, and each master's way to it.
#pragma once

#include <map>
#include <string>

#include "master/state/etcd.h"
#include "tests/sim/cluster/world.h"

namespace thermos {

class SimDisk;

// Linearizable, and nothing more: its leases end far sooner than was asked for.
class SimEtcd final : public Etcd {
 public:
  static constexpr char kPrefix[] = "/sim";
  static constexpr Duration kLeaseLifetime = 300ms;

  // The map's key is mirrored on `disk`, and shares its faults.
  SimEtcd(World& world, SimDisk& disk) : world_(world), disk_(disk) {}

  absl::StatusOr<internal::etcd::TxnResponse> Txn(
      const internal::etcd::TxnRequest& request) override;
  absl::StatusOr<EtcdLease> Grant(std::chrono::seconds lifetime) override;
  absl::StatusOr<bool> Renew(EtcdLease lease) override;
  absl::Status Revoke(EtcdLease lease) override;

  // While it is down no lease ends, and afterwards each begins anew.
  bool down() const { return down_; }
  void set_down(bool down);

 private:
  void EndLeases();
  bool Holds(const internal::etcd::Compare& compare) const;
  // Returns what the disk says of a map.
  absl::Status Put(const internal::etcd::PutRequest& put);
  void Read(const internal::etcd::RangeRequest& range, internal::etcd::RangeResponse& found) const;

  World& world_;
  SimDisk& disk_;
  std::map<std::string, internal::etcd::KeyValue> keys_;
  std::map<EtcdLease, Duration> renewed_at_;
  EtcdLease last_lease_ = EtcdLease::kNone;
  int64_t revision_ = 1;
  bool down_ = false;
};

class SimEtcdLink final : public Etcd {
 public:
  enum class State {
    kSound,
    kCut,
    kFlaky,  // Some transactions fail, and are applied at once or much later.
  };

  SimEtcdLink(World& world, SimEtcd& etcd) : world_(world), etcd_(etcd) {}

  absl::StatusOr<internal::etcd::TxnResponse> Txn(
      const internal::etcd::TxnRequest& request) override;
  absl::StatusOr<EtcdLease> Grant(std::chrono::seconds lifetime) override;
  absl::StatusOr<bool> Renew(EtcdLease lease) override;
  absl::Status Revoke(EtcdLease lease) override;

  State state = State::kSound;

 private:
  bool reaches() const { return state != State::kCut && !etcd_.down(); }

  World& world_;
  SimEtcd& etcd_;
};

}  // namespace thermos

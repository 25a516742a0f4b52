// A cluster's keys in etcd, and the transactions on them. docs/formats.md describes the keys.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "common/map/cluster_map.h"
#include "master/state/etcd.h"

namespace thermos {

// Names one election. The lease tells it apart from an election with the same revision in an etcd
// that was wiped since.
struct Fence {
  int64_t revision = 0;
  EtcdLease lease = EtcdLease::kNone;

  bool operator==(const Fence&) const = default;
};

// Thread-safe.
class EtcdStore {
 public:
  // The keys just after a transaction. A missing key has revision 0.
  struct Keys {
    bool applied = false;  // The transaction's conditions held.
    std::string leader;
    std::string leader_resp_address;
    Fence fence;
    std::vector<std::string> masters;
    // How long after an election earlier leaders may go on granting leases.
    Duration grace{0};
    int64_t grace_revision = 0;
    int64_t map_revision = 0;
    std::string map;  // It is set only where a method says so.
  };

  EtcdStore(Etcd& etcd, std::string prefix) : etcd_(etcd), prefix_(std::move(prefix)) {}

  Etcd& etcd() const { return etcd_; }
  const std::string& prefix() const { return prefix_; }

  absl::StatusOr<Keys> Read(bool with_map) const;
  // Decodes the map of keys that were read with it. Returns nothing if etcd has no map.
  absl::StatusOr<std::optional<ClusterMap>> MapOf(const Keys& keys) const;

  // Lists a master for as long as its lease lasts.
  absl::StatusOr<Keys> Register(const std::string& address, EtcdLease lease) const;
  // Makes this master the leader, unless there is one or the grace has changed since `seen`.
  absl::StatusOr<Keys> Claim(const std::string& address, const std::string& resp_address,
                             EtcdLease lease, Duration grace, const Keys& seen) const;

  // These two are applied only while the winner of `fence` leads.
  absl::StatusOr<Keys> SetGrace(const Fence& fence, Duration grace) const;
  // Replaces the map, if it still has `revision`. If that is not applied, the result has the map
  // that etcd holds.
  absl::StatusOr<Keys> Store(const Fence& fence, int64_t revision, const std::string& map) const;

  // Stores a first map, and deposes a leader that began without one. If there is a map already, the
  // result has that map.
  absl::StatusOr<Keys> Seed(const std::string& map) const;

 private:
  internal::etcd::TxnRequest Fenced(const Fence& fence) const;
  // Adds reads of all the keys to the transaction, and runs it.
  absl::StatusOr<Keys> Run(internal::etcd::TxnRequest request, bool map_if_applied,
                           bool map_if_not) const;

  Etcd& etcd_;
  const std::string prefix_;
};

}  // namespace thermos

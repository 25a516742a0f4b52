// One master's time as the leader.
#pragma once

#include <cstdint>
#include <mutex>
#include <optional>

#include "master/control/map_store.h"
#include "master/state/etcd_store.h"

namespace thermos {

// The store for that leader's controller. Every save is fenced by the election, and replaces only
// the map that this term last knew, so one that arrives late changes nothing.
//
// Thread-safe, with one Save at a time. Only Save waits for etcd.
class Term final : public MapStore {
 public:
  // `page` shows the election won, and holds `map`. Earlier leaders may grant leases for
  // `inherited`.
  Term(const EtcdStore& etcd_store, const Clock& clock, const EtcdStore::Page& page,
       std::optional<ClusterMap> map, Duration inherited);

  // The map with which the term began.
  absl::StatusOr<std::optional<ClusterMap>> Load() override { return first_map_; }
  // Fails at once between a failure or a Doubt and the next Confirm, because heartbeats wait for
  // it.
  absl::Status Save(const ClusterMap& map) override;

  bool InEtcd() const override { return true; }
  Duration LongestLease() const override;
  Duration EarlierLeasesLeft() const override;

  const Fence& fence() const { return fence_; }

  // No successor will take it that this leader's leases are over before `until`.
  void Confirm(Instant until);
  void Doubt(absl::Status why);

  // From then on it stores and grants nothing. A term also ends when a save finds another leader,
  // or a map that the controller does not know.
  void End();
  bool ended() const;

 private:
  const EtcdStore& etcd_store_;
  const Clock& clock_;
  const Fence fence_;
  const std::optional<ClusterMap> first_map_;
  const Instant earlier_leases_end_;
  int64_t map_revision_;  // Only Save uses it.

  mutable std::mutex mutex_;
  Instant grants_end_;
  absl::Status doubt_;
  bool ended_ = false;
};

}  // namespace thermos

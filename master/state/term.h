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
  // `keys` shows the election won, and holds `map`. Earlier leaders' leases may run for
  // `inherited`.
  Term(const EtcdStore& etcd_store, const Clock& clock, const EtcdStore::Keys& keys,
       std::optional<ClusterMap> map, Duration inherited);

  // The map with which the term began.
  absl::StatusOr<std::optional<ClusterMap>> Load() override { return first_map_; }
  // After a failure or SuspendSaves, fails at once until the next Confirm. Heartbeats wait for a
  // save, so it must not hang on an etcd that is away.
  absl::Status Save(const ClusterMap& map) override;

  bool InEtcd() const override { return true; }
  Duration LongestLease() const override;
  Duration EarlierLeasesLeft() const override;

  const Fence& fence() const { return fence_; }

  // Lets this leader grant leases that end by `until`, which every successor will wait for. Also
  // lets saves go ahead again.
  void Confirm(Instant until);
  void SuspendSaves(absl::Status why);

  // Ends the term, which then stores and grants nothing. A term also ends when a save finds another
  // leader, or a map that the controller does not know.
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
  absl::Status suspension_;
  bool ended_ = false;
};

}  // namespace thermos

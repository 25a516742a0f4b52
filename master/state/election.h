// How one of several masters comes to lead. docs/masters.md gives the reasoning.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "master/state/etcd_store.h"
#include "master/state/term.h"

namespace thermos {

// What a master last learnt from etcd.
struct Standing {
  std::string leader;  // Its address; empty if there is none.
  // Its Redis port, if it has one and is another master.
  std::string leader_resp_address;
  std::vector<std::string> masters;
  Instant as_of;
  absl::Status trouble;  // Why the last step failed.
};

// etcd's lease only decides when the next election is held. Safety rests on two other things. A
// leader stores a map only in a transaction that checks its fence. And the leases that it grants
// end within its grace period, counted from the last read that showed it leading; its successors
// wait that period out.
//
// Deterministic, and not thread-safe. Its calls wait for etcd.
class Election {
 public:
  // This is also how far the map of a master that stands by lags behind, unless somebody asks for
  // it.
  static constexpr Duration kStepInterval = std::chrono::milliseconds(100);
  // The shortest that etcd grants with its default settings.
  static constexpr std::chrono::seconds kLeaseLifetime{2};

  // `address` is where others reach this master, and `resp_address` its Redis port, if any.
  Election(const EtcdStore& etcd_store, const Clock& clock, std::string address, Duration grace,
           std::string resp_address = "");

  // Call every kStepInterval, or sooner.
  void Step();

  // Ends the term, if there is one, and lets another master win at once.
  void Resign();

  // Null unless this master leads, as far as it knows. Each term needs a new controller.
  const std::shared_ptr<Term>& term() const { return term_; }
  // The last map read from etcd; null if there is none.
  const std::shared_ptr<const ClusterMap>& map() const { return map_; }
  const Standing& standing() const { return standing_; }

 private:
  absl::Status TryStep();
  absl::Status KeepLease();
  absl::Status FollowMap(const EtcdStore::Keys& keys);
  absl::Status Campaign(EtcdStore::Keys& keys);
  absl::Status Lead(const EtcdStore::Keys& keys, Instant asked_at);

  const EtcdStore& etcd_store_;
  const Clock& clock_;
  const std::string address_;
  const std::string resp_address_;
  const Duration grace_;
  EtcdLease lease_ = EtcdLease::kNone;
  std::shared_ptr<Term> term_;
  std::shared_ptr<const ClusterMap> map_;
  int64_t map_revision_ = 0;
  Standing standing_;
};

}  // namespace thermos

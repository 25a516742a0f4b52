#include "master/state/election.h"

#include <algorithm>
#include <optional>
#include <utility>

namespace thermos {

Election::Election(const EtcdStore& etcd_store, const Clock& clock, std::string address,
                   Duration grace, std::string resp_address)
    : etcd_store_(etcd_store),
      clock_(clock),
      address_(std::move(address)),
      resp_address_(std::move(resp_address)),
      grace_(grace) {
  // The list is never empty. A server that is given any list connects to all of its masters, and so
  // finds one that reaches etcd.
  standing_.masters = {address_};
}

void Election::Step() {
  standing_.trouble = TryStep();
  if (term_ && !standing_.trouble.ok()) term_->SuspendSaves(standing_.trouble);
  // The key of a term that has ended, or of an earlier run, lingers until its lease is over.
  if (!term_ && standing_.leader == address_) standing_.leader.clear();
  if (term_ || standing_.leader.empty()) standing_.leader_resp_address.clear();
}

void Election::Resign() {
  if (const std::shared_ptr<Term> term = std::exchange(term_, nullptr)) {
    term->End();
    if (term->EarlierLeasesLeft() == Duration::zero()) {
      etcd_store_.SetGrace(term->fence(), Duration::zero()).IgnoreError();
    }
  }
  // If these fail, the successor only waits longer.
  const EtcdLease lease = std::exchange(lease_, EtcdLease::kNone);
  if (lease != EtcdLease::kNone) etcd_store_.etcd().Revoke(lease).IgnoreError();
}

absl::Status Election::TryStep() {
  if (term_ && term_->ended()) Resign();
  if (absl::Status kept = KeepLease(); !kept.ok()) return kept;

  const Instant asked_at = clock_.Now();
  absl::StatusOr<EtcdStore::Keys> keys = etcd_store_.Read(/*with_map=*/false);
  if (keys.ok() && std::ranges::count(keys->masters, address_) == 0) {
    keys = etcd_store_.Register(address_, lease_);
  }
  if (!keys.ok()) return keys.status();
  if (term_ && keys->fence != term_->fence()) std::exchange(term_, nullptr)->End();

  // A master that cannot use the map does not try to become the leader.
  absl::Status status = FollowMap(*keys);
  if (status.ok() && !term_) status = Campaign(*keys);
  if (status.ok() && term_) status = Lead(*keys, asked_at);
  standing_ = {.leader = keys->leader,
               .leader_resp_address = keys->leader_resp_address,
               .masters = keys->masters,
               .as_of = asked_at};
  return status;
}

absl::Status Election::KeepLease() {
  if (lease_ != EtcdLease::kNone) {
    const absl::StatusOr<bool> renewed = etcd_store_.etcd().Renew(lease_);
    if (!renewed.ok() || *renewed) return renewed.status();
    Resign();
  }
  const absl::StatusOr<EtcdLease> granted = etcd_store_.etcd().Grant(kLeaseLifetime);
  lease_ = granted.value_or(EtcdLease::kNone);
  return granted.status();
}

absl::Status Election::FollowMap(const EtcdStore::Keys& keys) {
  if (keys.map_revision == map_revision_) return absl::OkStatus();
  const absl::StatusOr<EtcdStore::Keys> full = etcd_store_.Read(/*with_map=*/true);
  if (!full.ok()) return full.status();
  absl::StatusOr<std::optional<ClusterMap>> map = etcd_store_.MapOf(*full);
  if (!map.ok()) {
    if (term_) Resign();
    return map.status();
  }
  map_ = *map ? std::make_shared<const ClusterMap>(**std::move(map)) : nullptr;
  map_revision_ = full->map_revision;
  return absl::OkStatus();
}

// Claims the leadership if nobody has it, and updates `keys`. Begins a term if this master has won.
absl::Status Election::Campaign(EtcdStore::Keys& keys) {
  // If an earlier claim won but its reply was lost, this includes this master's own grace. That
  // only makes it wait longer.
  Duration inherited = keys.grace;
  if (keys.fence == Fence()) {
    absl::StatusOr<EtcdStore::Keys> claimed =
        etcd_store_.Claim(address_, resp_address_, lease_, grace_, keys);
    if (!claimed.ok()) return claimed.status();
    keys = *std::move(claimed);
    if (!keys.applied) inherited = keys.grace;
  }
  if (keys.fence.lease != lease_) return absl::OkStatus();

  const absl::StatusOr<EtcdStore::Keys> full = etcd_store_.Read(/*with_map=*/true);
  if (!full.ok() || full->fence != keys.fence) return full.status();
  absl::StatusOr<std::optional<ClusterMap>> map = etcd_store_.MapOf(*full);
  if (!map.ok()) return map.status();
  term_ = std::make_shared<Term>(etcd_store_, clock_, *full, *std::move(map), inherited);
  return absl::OkStatus();
}

// `keys` was read after `asked_at`, and shows this master leading. So any successor is elected
// after that time.
absl::Status Election::Lead(const EtcdStore::Keys& keys, Instant asked_at) {
  term_->Confirm(asked_at + std::min(grace_, keys.grace));
  const bool only_ours_counts = term_->EarlierLeasesLeft() == Duration::zero();
  if (keys.grace == grace_ || !only_ours_counts) return absl::OkStatus();
  return etcd_store_.SetGrace(term_->fence(), grace_).status();
}

}  // namespace thermos

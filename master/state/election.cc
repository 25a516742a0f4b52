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
  if (term_ && !standing_.trouble.ok()) term_->Doubt(standing_.trouble);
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
  absl::StatusOr<EtcdStore::Page> page = etcd_store_.Read(/*with_map=*/false);
  if (page.ok() && std::ranges::count(page->masters, address_) == 0) {
    page = etcd_store_.Register(address_, lease_);
  }
  if (!page.ok()) return page.status();
  if (term_ && page->fence != term_->fence()) std::exchange(term_, nullptr)->End();

  // A master that cannot use the map does not try to become the leader.
  absl::Status status = FollowMap(*page);
  if (status.ok() && !term_) status = Stand(*page);
  if (status.ok() && term_) status = Lead(*page, asked_at);
  standing_ = {.leader = page->leader,
               .leader_resp_address = page->leader_resp_address,
               .masters = page->masters,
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

absl::Status Election::FollowMap(const EtcdStore::Page& page) {
  if (page.map_revision == map_revision_) return absl::OkStatus();
  const absl::StatusOr<EtcdStore::Page> full = etcd_store_.Read(/*with_map=*/true);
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
absl::Status Election::Stand(EtcdStore::Page& page) {
  // If an earlier claim won but its reply was lost, this includes this master's own grace. That
  // only makes it wait longer.
  Duration inherited = page.grace;
  if (page.fence == Fence()) {
    absl::StatusOr<EtcdStore::Page> claimed =
        etcd_store_.Claim(address_, resp_address_, lease_, grace_, page);
    if (!claimed.ok()) return claimed.status();
    page = *std::move(claimed);
    if (!page.applied) inherited = page.grace;
  }
  if (page.fence.lease != lease_) return absl::OkStatus();

  const absl::StatusOr<EtcdStore::Page> full = etcd_store_.Read(/*with_map=*/true);
  if (!full.ok() || full->fence != page.fence) return full.status();
  absl::StatusOr<std::optional<ClusterMap>> map = etcd_store_.MapOf(*full);
  if (!map.ok()) return map.status();
  term_ = std::make_shared<Term>(etcd_store_, clock_, *full, *std::move(map), inherited);
  return absl::OkStatus();
}

// `keys` was read after `asked_at`, and shows this master leading. So any successor is elected
// after that time.
absl::Status Election::Lead(const EtcdStore::Page& page, Instant asked_at) {
  term_->Confirm(asked_at + std::min(grace_, page.grace));
  const bool only_ours_counts = term_->EarlierLeasesLeft() == Duration::zero();
  if (page.grace == grace_ || !only_ours_counts) return absl::OkStatus();
  return etcd_store_.SetGrace(term_->fence(), grace_).status();
}

}  // namespace thermos

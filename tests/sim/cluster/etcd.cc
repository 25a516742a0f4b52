#include "tests/sim/cluster/etcd.h"

#include <glog/logging.h>

#include <utility>

#include "master/state/map_file.h"
#include "tests/sim/cluster/master.h"

namespace thermos {
namespace {

using internal::etcd::Compare;
using internal::etcd::KeyValue;
using internal::etcd::TxnRequest;
using internal::etcd::TxnResponse;

// Long enough to arrive in the next leader's term.
constexpr Duration kMaxLateness = 3 * SimEtcd::kLeaseLifetime;

absl::Status NoAnswer() { return absl::UnavailableError("etcd does not answer"); }

}  // namespace

absl::StatusOr<TxnResponse> SimEtcd::Txn(const TxnRequest& request) {
  EndLeases();
  bool holds = true;
  for (const Compare& compare : request.compare()) holds &= Holds(compare);
  const auto& steps = holds ? request.success() : request.failure();
  for (const auto& step : steps) {
    const EtcdLease lease{step.request_put().lease()};
    if (lease != EtcdLease::kNone && !renewed_at_.contains(lease)) {
      return absl::NotFoundError("the lease has ended");
    }
  }
  ++revision_;
  TxnResponse response;
  response.set_succeeded(holds);
  for (const auto& step : steps) {
    auto& found = *response.add_responses()->mutable_response_range();
    if (step.has_request_range()) {
      Read(step.request_range(), found);
    } else if (step.has_request_delete_range()) {
      keys_.erase(step.request_delete_range().key());
    } else if (absl::Status put = Put(step.request_put()); !put.ok()) {
      return put;
    }
  }
  return response;
}

bool SimEtcd::Holds(const Compare& compare) const {
  const auto found = keys_.find(compare.key());
  const KeyValue& entry = found == keys_.end() ? KeyValue::default_instance() : found->second;
  if (compare.target() == Compare::LEASE) return entry.lease() == compare.lease();
  if (compare.target() == Compare::MOD) return entry.mod_revision() == compare.mod_revision();
  CHECK_EQ(compare.target(), Compare::CREATE);
  return entry.create_revision() == compare.create_revision();
}

absl::Status SimEtcd::Put(const internal::etcd::PutRequest& put) {
  absl::Status saved;
  if (put.key().ends_with("/map")) {
    const ClusterMap map = DecodeMapFile(put.value()).value();
    CHECK(!disk_.map || disk_.map->version < map.version || *disk_.map == map)
        << "version " << map.version << " replaces " << disk_.map->version;
    saved = disk_.Save(map);
    if (disk_.map != map) return saved;
  }
  KeyValue& entry = keys_[put.key()];
  if (entry.create_revision() == 0) entry.set_create_revision(revision_);
  entry.set_mod_revision(revision_);
  entry.set_key(put.key());
  entry.set_value(put.value());
  entry.set_lease(put.lease());
  return saved;
}

void SimEtcd::Read(const internal::etcd::RangeRequest& range,
                   internal::etcd::RangeResponse& found) const {
  for (const auto& [key, entry] : keys_) {
    if (key != range.key() && (key < range.key() || key >= range.range_end())) continue;
    KeyValue& copy = *found.add_kvs() = entry;
    if (range.keys_only()) copy.clear_value();
  }
}

absl::StatusOr<EtcdLease> SimEtcd::Grant(std::chrono::seconds /*lifetime*/) {
  last_lease_ = Next(last_lease_);
  renewed_at_[last_lease_] = world_.now();
  return last_lease_;
}

absl::StatusOr<bool> SimEtcd::Renew(EtcdLease lease) {
  EndLeases();
  if (!renewed_at_.contains(lease)) return false;
  renewed_at_[lease] = world_.now();
  return true;
}

absl::Status SimEtcd::Revoke(EtcdLease lease) {
  renewed_at_.erase(lease);
  EndLeases();
  return absl::OkStatus();
}

void SimEtcd::set_down(bool down) {
  if (std::exchange(down_, down) == down) return;
  world_.Trace("etcd", down ? "goes down" : "is back");
  for (auto& [lease, renewed_at] : renewed_at_) renewed_at = world_.now();
}

void SimEtcd::EndLeases() {
  std::erase_if(renewed_at_,
                [this](const auto& lease) { return world_.now() - lease.second > kLeaseLifetime; });
  std::erase_if(keys_, [this](const auto& entry) {
    const EtcdLease lease{entry.second.lease()};
    return lease != EtcdLease::kNone && !renewed_at_.contains(lease);
  });
}

absl::StatusOr<TxnResponse> SimEtcdLink::Txn(const TxnRequest& request) {
  if (!reaches()) return NoAnswer();
  Random& random = world_.random();
  const bool writes = request.compare_size() > 0;
  if (state == State::kSound || !random.OneIn(writes ? 2 : 8)) return etcd_.Txn(request);
  world_.After(random.OneIn(2) ? 0us : random.UpTo(kMaxLateness), [&etcd = etcd_, request] {
    if (!etcd.down()) etcd.Txn(request).IgnoreError();
  });
  return NoAnswer();
}

absl::StatusOr<EtcdLease> SimEtcdLink::Grant(std::chrono::seconds lifetime) {
  if (!reaches()) return NoAnswer();
  return etcd_.Grant(lifetime);
}

absl::StatusOr<bool> SimEtcdLink::Renew(EtcdLease lease) {
  if (!reaches()) return NoAnswer();
  return etcd_.Renew(lease);
}

absl::Status SimEtcdLink::Revoke(EtcdLease lease) {
  return reaches() ? etcd_.Revoke(lease) : NoAnswer();
}

}  // namespace thermos

#include "master/state/etcd_store.h"

#include <algorithm>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "master/state/map_file.h"

namespace thermos {
namespace {

using internal::etcd::Compare;
using internal::etcd::TxnRequest;
using Steps = google::protobuf::RepeatedPtrField<internal::etcd::RequestOp>;

constexpr char kLeaderKey[] = "/leader";
constexpr char kLeaderRespKey[] = "/leader_resp";
constexpr char kGraceKey[] = "/grace";
constexpr char kMapKey[] = "/map";
constexpr char kMasterKeys[] = "/masters/";
constexpr char kAfterMasterKeys[] = "/masters0";  // '0' follows '/'.

Compare& Require(TxnRequest& request, const std::string& key, Compare::Target target) {
  Compare& compare = *request.add_compare();
  compare.set_key(key);
  compare.set_target(target);
  return compare;
}

void Put(TxnRequest& request, const std::string& key, const std::string& value,
         EtcdLease lease = EtcdLease::kNone) {
  internal::etcd::PutRequest& put = *request.add_success()->mutable_request_put();
  put.set_key(key);
  put.set_value(value);
  put.set_lease(Raw(lease));
}

void AddReads(Steps& steps, const std::string& prefix, bool with_map) {
  const auto read = [&](const char* key) {
    internal::etcd::RangeRequest* range = steps.Add()->mutable_request_range();
    range->set_key(prefix + key);
    return range;
  };
  read(kLeaderKey);
  read(kLeaderRespKey);
  read(kGraceKey);
  read(kMapKey)->set_keys_only(!with_map);
  read(kMasterKeys)->set_range_end(prefix + kAfterMasterKeys);
}

std::string InMillis(Duration duration) {
  return absl::StrCat(std::chrono::ceil<std::chrono::milliseconds>(duration).count());
}

}  // namespace

absl::StatusOr<EtcdStore::Keys> EtcdStore::Read(bool with_map) const {
  return Run({}, with_map, with_map);
}

absl::StatusOr<std::optional<ClusterMap>> EtcdStore::MapOf(const Keys& keys) const {
  if (keys.map_revision == 0) return std::nullopt;
  absl::StatusOr<ClusterMap> map = DecodeMapFile(keys.map);
  if (map.ok()) return *std::move(map);
  const char* advice = absl::IsDataLoss(map.status())
                           ? "delete it, and `kvctl accept-loss` takes the cacheservers' map"
                           : "run a newer thermos-master";
  return absl::Status(map.status().code(),
                      absl::StrCat("cannot use etcd's key ", prefix_, kMapKey, ", because ",
                                   map.status().message(), ": ", advice));
}

absl::StatusOr<EtcdStore::Keys> EtcdStore::Register(const std::string& address,
                                                    EtcdLease lease) const {
  TxnRequest request;
  Put(request, absl::StrCat(prefix_, kMasterKeys, address), address, lease);
  return Run(std::move(request), false, false);
}

absl::StatusOr<EtcdStore::Keys> EtcdStore::Claim(const std::string& address,
                                                 const std::string& resp_address, EtcdLease lease,
                                                 Duration grace, const Keys& seen) const {
  TxnRequest request;
  Require(request, prefix_ + kLeaderKey, Compare::CREATE).set_create_revision(0);
  Require(request, prefix_ + kGraceKey, Compare::MOD).set_mod_revision(seen.grace_revision);
  Put(request, prefix_ + kLeaderKey, address, lease);
  Put(request, prefix_ + kLeaderRespKey, resp_address, lease);
  Put(request, prefix_ + kGraceKey, InMillis(std::max(grace, seen.grace)));
  return Run(std::move(request), false, false);
}

absl::StatusOr<EtcdStore::Keys> EtcdStore::SetGrace(const Fence& fence, Duration grace) const {
  TxnRequest request = Fenced(fence);
  Put(request, prefix_ + kGraceKey, InMillis(grace));
  return Run(std::move(request), false, false);
}

absl::StatusOr<EtcdStore::Keys> EtcdStore::Store(const Fence& fence, int64_t revision,
                                                 const std::string& map) const {
  TxnRequest request = Fenced(fence);
  Require(request, prefix_ + kMapKey, Compare::MOD).set_mod_revision(revision);
  Put(request, prefix_ + kMapKey, map);
  return Run(std::move(request), false, true);
}

absl::StatusOr<EtcdStore::Keys> EtcdStore::Seed(const std::string& map) const {
  TxnRequest request;
  Require(request, prefix_ + kMapKey, Compare::MOD).set_mod_revision(0);
  Put(request, prefix_ + kMapKey, map);
  for (const char* key : {kLeaderKey, kLeaderRespKey, kGraceKey}) {
    request.add_success()->mutable_request_delete_range()->set_key(prefix_ + key);
  }
  return Run(std::move(request), false, true);
}

TxnRequest EtcdStore::Fenced(const Fence& fence) const {
  TxnRequest request;
  Require(request, prefix_ + kLeaderKey, Compare::CREATE).set_create_revision(fence.revision);
  Require(request, prefix_ + kLeaderKey, Compare::LEASE).set_lease(Raw(fence.lease));
  return request;
}

absl::StatusOr<EtcdStore::Keys> EtcdStore::Run(TxnRequest request, bool map_if_applied,
                                               bool map_if_not) const {
  AddReads(*request.mutable_success(), prefix_, map_if_applied);
  AddReads(*request.mutable_failure(), prefix_, map_if_not);
  const absl::StatusOr<internal::etcd::TxnResponse> response = etcd_.Txn(request);
  if (!response.ok()) return response.status();

  Keys keys{.applied = response->succeeded()};
  for (const internal::etcd::ResponseOp& step : response->responses()) {
    for (const internal::etcd::KeyValue& entry : step.response_range().kvs()) {
      if (entry.key() == prefix_ + kLeaderKey) {
        keys.leader = entry.value();
        keys.fence = {entry.create_revision(), EtcdLease{entry.lease()}};
      } else if (entry.key() == prefix_ + kLeaderRespKey) {
        keys.leader_resp_address = entry.value();
      } else if (entry.key() == prefix_ + kMapKey) {
        keys.map = entry.value();
        keys.map_revision = entry.mod_revision();
      } else if (entry.key() != prefix_ + kGraceKey) {
        keys.masters.push_back(entry.value());
      } else if (uint32_t millis = 0; absl::SimpleAtoi(entry.value(), &millis)) {
        keys.grace = std::chrono::milliseconds(millis);
        keys.grace_revision = entry.mod_revision();
      } else {
        return absl::DataLossError(absl::StrCat(
            "etcd's key ", entry.key(), " is not a number: delete it, or change --etcd_prefix"));
      }
    }
  }
  return keys;
}

}  // namespace thermos

// The words in which scenarios are told.
#pragma once

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "tests/sim/cluster/operations.h"
#include "tests/sim/cluster/sim_cluster.h"

namespace thermos {

using Data = std::map<std::string, std::string>;

// A cluster whose operations are expected to succeed.
class Scenario : public SimCluster {
 public:
  explicit Scenario(const SimOptions& options = {}) : SimCluster(options) {}

  void Put(const std::string& key, const std::string& value, Duration ttl = {});
  void Delete(const std::string& key);
  std::optional<std::string> Get(const std::string& key);

  // Writes keys with values from a few bytes to several blocks, and waits until most are cold.
  Data Load(int count = 200);
  // Those of the keys that exist, with their values.
  Data Read(const Data& keys);

  bool IsCold(const std::string& key);
  // A key of `data` that is so, and is in `partition`.
  std::string ColdKey(const Data& data, PartitionId partition = {});
  std::string HotKey(const Data& data, PartitionId partition = {});

  // Crashes the key's primary, and returns when a successor serves its hot keys.
  void FailOver(const std::string& key);
  // Until Heal: no decode gets the blocks that it asks for.
  void HoldDecodes();
  // Until Heal: the server gets no log, though its leases and its fetches go on.
  void WithholdLogFrom(const SimServer& server);
  // Until Heal: no fill gets past its first chunk. Returns once one has got that far.
  void RunUntilHalfFilled();

  void RunUntilState(v1::ClusterStatus::State state);
  v1::AcceptLossResponse AcceptLoss();

 private:
  std::string FindKey(const Data& data, PartitionId partition, bool cold);
};

MATCHER_P(FailsWith, code, "") {
  *result_listener << arg.ShortDebugString();
  return arg.has_error() && arg.error().code() == code;
}

}  // namespace thermos

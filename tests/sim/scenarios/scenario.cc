#include "tests/sim/scenarios/scenario.h"

#include <glog/logging.h>

#include <memory>

#include "absl/strings/str_cat.h"
#include "cacheserver/roles/roles.h"
#include "thermos/internal/peer.pb.h"

namespace thermos {

void Scenario::Put(const std::string& key, const std::string& value, Duration ttl) {
  const v1::Result result = Call(PutOf(key, value, ttl));
  EXPECT_TRUE(result.put().applied()) << key << ": " << result.ShortDebugString();
}

void Scenario::Delete(const std::string& key) {
  const v1::Result result = Call(DeleteOf(key));
  EXPECT_TRUE(result.delete_().found()) << key << ": " << result.ShortDebugString();
}

std::optional<std::string> Scenario::Get(const std::string& key) {
  const v1::Result result = Call(GetOf(key));
  EXPECT_TRUE(result.has_get()) << key << ": " << result.ShortDebugString();
  return result.get().found() ? std::optional(result.get().value()) : std::nullopt;
}

Data Scenario::Load(int count) {
  Data data;
  for (int i = 0; i < count; ++i) {
    const std::string key = absl::StrCat("key", i);
    std::string& value = data[key];
    const int bytes = i % 16 == 0 ? 500 : 1 + i % 70;
    while (std::ssize(value) < bytes) absl::StrAppend(&value, i + value.size(), ",");
    Put(key, value);
  }
  RunUntilHealthy();
  return data;
}

Data Scenario::Read(const Data& keys) {
  Data found;
  for (const auto& [key, unused] : keys) {
    if (const std::optional<std::string> value = Get(key)) found[key] = *value;
  }
  return found;
}

bool Scenario::IsCold(const std::string& key) {
  SimServer& server = PrimaryOf(key);
  Store& store = server.FindPrimary(PartitionOf(key))->partition().store();
  return store.Find(key, server.resources().hasher(key)).value().cold();
}

std::string Scenario::FindKey(const Data& data, PartitionId partition, bool cold) {
  for (const auto& [key, value] : data) {
    if (PartitionOf(key) == partition && IsCold(key) == cold) return key;
  }
  LOG(FATAL) << "partition " << partition << " has no " << (cold ? "cold" : "hot") << " key";
}

std::string Scenario::ColdKey(const Data& data, PartitionId partition) {
  return FindKey(data, partition, /*cold=*/true);
}

std::string Scenario::HotKey(const Data& data, PartitionId partition) {
  return FindKey(data, partition, /*cold=*/false);
}

void Scenario::FailOver(const std::string& key) {
  PrimaryOf(key).Crash();
  RunUntil("a successor serves", [&] {
    if (!PrimaryOf(key).alive()) return false;
    Primary* const primary = PrimaryOf(key).FindPrimary(PartitionOf(key));
    return primary && primary->backups_caught_up();
  });
}

void Scenario::HoldDecodes() {
  network().intercept = [](const internal::PeerMessage& message) {
    return !message.bulk().has_blocks();
  };
}

void Scenario::WithholdLogFrom(const SimServer& server) {
  network().intercept = [id = server.id()](internal::PeerMessage& message) {
    if (ServerId{message.to()} != id || !message.has_log()) return true;
    for (internal::LogBatch& batch : *message.mutable_log()->mutable_batches())
      batch.clear_length();
    return true;
  };
}

void Scenario::RunUntilHalfFilled() {
  const auto held = std::make_shared<bool>(false);
  network().intercept = [held](const internal::PeerMessage& message) {
    if (message.bulk().fill_chunk().position() == 0) return true;
    *held = true;
    return false;
  };
  RunUntil("a fill is half done", [&held] { return *held; });
}

void Scenario::RunUntilState(v1::ClusterStatus::State state) {
  RunUntil("the cluster is " + v1::ClusterStatus::State_Name(state),
           [&] { return Status().state() == state; });
}

v1::AcceptLossResponse Scenario::AcceptLoss() {
  return master().controller().AcceptLoss({}).value();
}

}  // namespace thermos

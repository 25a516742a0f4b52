#include "client/kvctl/transfer/follow/source_watcher.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "client/kvctl/transfer/follow/transaction_reader.h"
#include "common/base/decimal.h"

namespace thermos::kvctl {
namespace {

constexpr std::chrono::milliseconds kWatchTimeout = std::chrono::seconds(2);
// Twice the nodes that a Redis Cluster is meant for.
constexpr size_t kMaxKnownServers = 2000;

std::string AddressOf(const std::string& host, const std::string& port) {
  const auto number = static_cast<uint16_t>(ParseDecimal(port).value_or(0));
  return number == 0 ? "" : HostPort{host, number}.ToString();
}

bool IsPrimary(InfoFields& info) { return info["role"] == "master"; }
bool IsUpToDate(InfoFields& info) { return IsPrimary(info) || info["master_link_status"] == "up"; }
bool HasHistory(InfoFields& info, const std::string& id) {
  return info["master_replid"] == id || info["master_replid2"] == id;
}

}  // namespace

// A node lists such slots in brackets, in its own line.
absl::StatusOr<bool> HasOpenMigration(RedisConnection& redis) {
  redis.Queue({"CLUSTER", "NODES"});
  absl::StatusOr<resp::ReplyReader> reply = redis.Read();
  if (!reply.ok()) return reply.status();
  const std::string_view nodes = reply->Next().text;
  return nodes.find("->-") != std::string_view::npos || nodes.find("-<-") != std::string_view::npos;
}

SourceWatcher::SourceWatcher(RedisSource source) : source_(std::move(source)) {
  source_.timeout = std::min(source_.timeout, kWatchTimeout);
  Note(source_.url.address.ToString());
  for (const Shard& shard : source_.shards) Note(shard.address);
}

void SourceWatcher::Note(const std::string& address) {
  if (address.empty() || std::ranges::count(known_, address) > 0) return;
  if (known_.size() == kMaxKnownServers) known_.erase(known_.begin() + 1);
  known_.push_back(address);
}

absl::StatusOr<RedisConnection*> SourceWatcher::ConnectionTo(const std::string& address) {
  if (!connections_.contains(address)) {
    auto redis = source_.Connect(address);
    if (!redis.ok()) return redis.status();
    connections_[address] = *std::move(redis);
  }
  return connections_[address].get();
}

absl::StatusOr<InfoFields> SourceWatcher::ReadReplication(const std::string& address) {
  const absl::StatusOr<RedisConnection*> redis = ConnectionTo(address);
  absl::StatusOr<InfoFields> info = redis.ok() ? ReadInfo(**redis, "replication") : redis.status();
  if (!info.ok()) {
    connections_.erase(address);
    return info;
  }
  for (const auto& [name, value] : *info) {
    if (!name.starts_with("slave") || !value.starts_with("ip=")) continue;
    InfoFields replica = SplitInfoField(value);
    Note(AddressOf(replica["ip"], replica["port"]));
  }
  if (info->contains("master_host"))
    Note(AddressOf((*info)["master_host"], (*info)["master_port"]));
  return info;
}

absl::StatusOr<std::vector<Shard>> SourceWatcher::ReadShards(const std::string& address) {
  const absl::StatusOr<RedisConnection*> redis = ConnectionTo(address);
  if (!redis.ok()) return redis.status();
  const absl::StatusOr<Topology> topology = ReadTopology(**redis, ParseHostPort(address)->host);
  if (!topology.ok()) {
    connections_.erase(address);
    return topology.status();
  }
  if (topology->empty()) return (*redis)->Failure("it has left the cluster");
  return ShardsOf(*topology, address);
}

absl::StatusOr<std::vector<Shard>> SourceWatcher::FindShards(const std::string& current,
                                                             const std::string& replication_id) {
  if (!source_.is_cluster) return ShardsOf({}, FindSuccessor(current, replication_id));
  // One server is asked each time, so that a few that are silent hold nothing up for long.
  absl::StatusOr<std::vector<Shard>> shards = ReadShards(known_.front());
  if (!shards.ok()) {
    std::rotate(known_.begin(), known_.begin() + 1, known_.end());
    return shards;
  }
  for (const Shard& shard : *shards) Note(shard.address);
  return shards;
}

std::string SourceWatcher::FindSuccessor(const std::string& current,
                                         const std::string& replication_id) {
  absl::StatusOr<InfoFields> info = ReadReplication(current);
  if (info.ok() && (info->empty() || replication_id.empty())) return current;
  if (info.ok() && IsUpToDate(*info) && HasHistory(*info, replication_id)) return current;
  const bool is_usable = info.ok() && IsUpToDate(*info);
  const std::string named = source_.url.address.ToString();
  bool is_named_usable = false;
  for (const std::string& other : std::vector(known_)) {
    if (other == current) continue;
    info = ReadReplication(other);
    if (!info.ok()) continue;
    if (IsPrimary(*info) && HasHistory(*info, replication_id)) return other;
    is_named_usable |= other == named && IsUpToDate(*info);
  }
  return !is_usable && is_named_usable ? named : current;
}

absl::StatusOr<std::optional<int64_t>> SourceWatcher::EndOffset(const std::string& address,
                                                                const std::string& replication_id) {
  absl::StatusOr<InfoFields> info = ReadReplication(address);
  if (!info.ok()) return info.status();
  if (info->empty()) return std::optional<int64_t>();
  if (!IsUpToDate(*info)) return absl::UnavailableError(address + " has lost its own primary");
  if (!IsPrimary(*info)) {
    // The address that the replica uses may not work from here.
    absl::StatusOr<InfoFields> primary =
        ReadReplication(AddressOf((*info)["master_host"], (*info)["master_port"]));
    if (primary.ok() && HasHistory(*primary, replication_id)) info = std::move(primary);
  }
  if ((*info)["master_replid"] != replication_id) {
    return absl::UnavailableError(address + " has begun another history");
  }
  return ParseDecimal((*info)["master_repl_offset"]);
}

absl::Status SourceWatcher::CheckNoReplicaIsPromoted(const std::string& address) {
  absl::StatusOr<InfoFields> followed = ReadReplication(address);
  if (!followed.ok() || followed->empty()) return followed.status();
  for (const std::string& other : std::vector(known_)) {
    absl::StatusOr<InfoFields> info = ReadReplication(other);
    if (info.ok() && IsPrimary(*info) &&
        (*info)["master_replid2"] == (*followed)["master_replid"] &&
        ParseDecimal((*info)["master_repl_offset"]) >=
            ParseDecimal((*info)["second_repl_offset"])) {
      return absl::UnavailableError(
          absl::StrCat(other, " has been promoted and has writes that ", address, " lacks"));
    }
  }
  return absl::OkStatus();
}

absl::Status SourceWatcher::CheckNothingMoves(const std::vector<Shard>& shards) {
  if (!source_.is_cluster)
    return shards.empty() ? absl::OkStatus() : CheckNoReplicaIsPromoted(shards.front().address);
  for (const Shard& shard : shards) {
    const absl::StatusOr<std::vector<Shard>> seen = ReadShards(shard.address);
    if (!seen.ok()) return seen.status();
    const absl::StatusOr<bool> migrates = HasOpenMigration(*connections_[shard.address]);
    if (!migrates.ok()) {
      connections_.erase(shard.address);
      return migrates.status();
    }
    if (*seen != shards || *migrates) return SlotsAreMoving();
  }
  return absl::OkStatus();
}

}  // namespace thermos::kvctl

#include "client/kvctl/transfer/cluster_snapshot_reader.h"

#include <algorithm>
#include <chrono>
#include <iostream>
#include <map>
#include <optional>
#include <thread>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "client/channel/channel.h"
#include "client/kvctl/cluster/connect.h"
#include "client/kvctl/terminal/display.h"
#include "client/kvctl/terminal/progress_bar.h"
#include "client/kvctl/transfer/records/snapshot_file.h"
#include "common/process/resources.h"
#include "common/rpc/snapshot_methods.h"

namespace thermos::kvctl {
namespace {

// The pause before another try grows from about the time of a hand-over to that of a failover.
constexpr Duration kFirstRestartPause = std::chrono::milliseconds(50);
constexpr Duration kLongestRestartPause = std::chrono::seconds(1);

// One try can take longer than --timeout, so at least this many are begun before the time-out
// counts.
constexpr int kLeastTries = 3;

bool IsWorthAnotherTry(const absl::Status& status) {
  return !absl::IsInvalidArgument(status) && !absl::IsUnimplemented(status) &&
         !absl::IsUnauthenticated(status) && !absl::IsPermissionDenied(status);
}

class ClusterSnapshotReader {
 public:
  ClusterSnapshotReader(const ParsedCommand& command, security::Identity identity, v1::SlotMap map,
                        SnapshotPageSink& sink)
      : command_(command), identity_(std::move(identity)), map_(std::move(map)), sink_(sink) {}

  absl::StatusOr<internal::SnapshotSummary> Read();

 private:
  absl::Status BeginSnapshot();
  absl::Status ReadPartitions();
  // Returns whether it was the partition's last.
  absl::StatusOr<bool> ReadPage(int partition, uint64_t page);
  template <typename Request, typename Response>
  absl::StatusOr<Response> Ask(int partition, rpc::Method<Request, Response> method,
                               const Request& request);
  absl::Status RefreshMap();

  const ParsedCommand& command_;
  const security::Identity identity_;
  v1::SlotMap map_;
  SnapshotPageSink& sink_;
  const uint64_t reader_ = RandomId();
  internal::SnapshotSummary summary_;
  uint64_t keys_ = 0;
  std::vector<uint32_t> thousandths_;  // By partition: how much has been read.
  std::map<std::string, rpc::Channel> channels_;
};

absl::StatusOr<internal::SnapshotSummary> ClusterSnapshotReader::Read() {
  std::optional<Instant> deadline;
  int tries = 0;
  for (Duration pause = kFirstRestartPause;; pause = std::min(2 * pause, kLongestRestartPause)) {
    absl::Status status = BeginSnapshot();
    const bool has_begun = status.ok();
    if (has_begun) status = ReadPartitions();
    if (status.ok()) return summary_;
    if (has_begun && ++tries < kLeastTries) deadline.reset();
    if (!IsWorthAnotherTry(status) || (deadline && SystemClock().Now() >= *deadline)) return status;
    if (has_begun || !deadline) {
      std::cerr << "The snapshot starts again: " << Escaped(std::string(status.message())) << ".\n";
    }
    if (!deadline) deadline = SystemClock().Now() + command_.Time("timeout");
    std::this_thread::sleep_for(pause);
    if (absl::Status refreshed = RefreshMap(); !refreshed.ok()) return refreshed;
  }
}

absl::Status ClusterSnapshotReader::BeginSnapshot() {
  v1::BeginSnapshotRequest request;
  request.set_cluster_id(map_.cluster_id());
  request.set_reader(reader_);
  return Ask(0, rpc::kSnapshotBegin, request).status();
}

// The servers keep what is overwritten until it is read, so the partitions take turns.
absl::Status ClusterSnapshotReader::ReadPartitions() {
  summary_.Clear();
  summary_.set_cluster_id(map_.cluster_id());
  keys_ = 0;
  thousandths_.assign(map_.partitions_size(), 0);
  std::vector<int> unfinished;
  for (const v1::SlotMap::Partition& place : map_.partitions()) {
    unfinished.push_back(summary_.partitions_size());
    internal::SnapshotSummary::Partition& saved = *summary_.add_partitions();
    saved.set_first_slot(place.first_slot());
    saved.set_last_slot(place.last_slot());
  }
  if (absl::Status begun = sink_.Begin(); !begun.ok()) return begun;
  ProgressBar progress("Saving", uint64_t{1000} * map_.partitions_size(), "key");
  uint64_t done = 0;
  for (uint64_t page = 0; !unfinished.empty(); ++page) {
    for (const int partition : std::exchange(unfinished, {})) {
      done -= thousandths_[partition];
      const absl::StatusOr<bool> last = ReadPage(partition, page);
      if (!last.ok()) return last.status();
      if (!*last) unfinished.push_back(partition);
      progress.Update(done += thousandths_[partition], keys_);
    }
  }
  return absl::OkStatus();
}

absl::StatusOr<bool> ClusterSnapshotReader::ReadPage(int partition, uint64_t page) {
  v1::SnapshotRequest request;
  request.set_cluster_id(map_.cluster_id());
  request.set_slot(map_.partitions(partition).first_slot());
  request.set_reader(reader_);
  request.set_page(page);
  request.set_begun(true);
  auto response = Ask(partition, rpc::kSnapshotRead, request);
  if (!response.ok()) return response.status();
  internal::SnapshotSummary::Partition& saved = *summary_.mutable_partitions(partition);
  saved.set_taken_at_ms(response->taken_at_ms());
  thousandths_[partition] = response->thousandths_read();
  if (response->page().records().empty()) return response->last();
  saved.set_keys(saved.keys() + KeysIn(response->page()));
  keys_ += KeysIn(response->page());
  if (absl::Status added = sink_.Add(*response->mutable_page()); !added.ok()) return added;
  return response->last();
}

template <typename Request, typename Response>
absl::StatusOr<Response> ClusterSnapshotReader::Ask(int partition,
                                                    rpc::Method<Request, Response> method,
                                                    const Request& request) {
  const v1::SlotMap::Server& server =
      map_.servers(static_cast<int>(map_.partitions(partition).primary()));
  const rpc::Channel& channel =
      channels_.try_emplace(server.address(), server.address(), identity_).first->second;
  auto response = channel.Call(method, request, command_.Time("timeout"));
  if (response.ok()) return response;
  channels_.erase(server.address());  // A new one connects at once.
  const absl::Status& failure = response.status();
  return absl::Status(
      failure.code(),
      absl::StrCat("server ", server.name(), " at ", server.address(), ": ",
                   absl::IsUnimplemented(failure)
                       ? "its version is too old for this snapshot; use its own kvctl"
                       : failure.message()));
}

// Without a master, the old map may still do.
absl::Status ClusterSnapshotReader::RefreshMap() {
  absl::StatusOr<v1::SlotMap> map = FetchSlotMap(command_);
  if (!map.ok()) return absl::OkStatus();
  if (map->cluster_id() != map_.cluster_id()) {
    return absl::FailedPreconditionError("the master now belongs to another cluster");
  }
  map_ = *std::move(map);
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<internal::SnapshotSummary> ReadClusterSnapshot(const ParsedCommand& command,
                                                              SnapshotPageSink& sink) {
  absl::StatusOr<v1::SlotMap> map = FetchSlotMap(command);
  if (!map.ok()) return map.status();
  absl::StatusOr<security::Identity> identity = IdentityFor(command);
  if (!identity.ok()) return identity.status();
  return ClusterSnapshotReader(command, *std::move(identity), *std::move(map), sink).Read();
}

}  // namespace thermos::kvctl

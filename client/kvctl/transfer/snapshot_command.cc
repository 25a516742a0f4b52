#include <sys/stat.h>

#include <algorithm>
#include <cerrno>
#include <chrono>
#include <iostream>
#include <map>
#include <optional>
#include <thread>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "client/channel/channel.h"
#include "client/kvctl/cli/display.h"
#include "client/kvctl/cli/files.h"
#include "client/kvctl/cli/new_file.h"
#include "client/kvctl/cli/progress_bar.h"
#include "client/kvctl/cluster/connect.h"
#include "client/kvctl/transfer/commands.h"
#include "client/kvctl/transfer/records/snapshot_file.h"
#include "common/process/resources.h"
#include "common/rpc/snapshot_methods.h"

namespace thermos::kvctl {
namespace {

// From about a hand-over to about a failover.
constexpr Duration kFirstRestartPause = std::chrono::milliseconds(50);
constexpr Duration kLongestRestartPause = std::chrono::seconds(1);

// A snapshot can take longer than --timeout, so it also gets this many tries that have begun.
constexpr int kLeastTries = 3;

// Whether there is something at `path`, which a snapshot may then replace.
absl::StatusOr<bool> CheckDestination(const std::string& path, bool overwrite) {
  if (path.empty() || path == "-") {
    return absl::InvalidArgumentError(
        "a snapshot needs a file's name, because it may have to be written again");
  }
  struct stat info{};
  if (lstat(path.c_str(), &info) != 0) {
    if (errno == ENOENT) return false;
    return SystemError("cannot create " + path);
  }
  if (!S_ISREG(info.st_mode)) {
    return absl::InvalidArgumentError(path + " is a folder, link or device; name a file");
  }
  absl::StatusOr<InputFile> file = InputFile::Open(path);
  if (!file.ok()) return file.status();
  const absl::StatusOr<std::string> start = file->ReadAll(kSnapshotMagic.size());
  if (!start.ok()) return start.status();
  if (!start->empty() && !start->starts_with(kSnapshotMagic)) {
    return absl::InvalidArgumentError(path + " exists and is not a snapshot; choose another name");
  }
  if (!overwrite) {
    return absl::InvalidArgumentError(path + " exists; choose another name, or use --overwrite");
  }
  return true;
}

bool IsWorthAnotherTry(const absl::Status& status) {
  return !absl::IsInvalidArgument(status) && !absl::IsUnimplemented(status) &&
         !absl::IsUnauthenticated(status) && !absl::IsPermissionDenied(status);
}

// Writes one instant of a cluster to a file.
class SnapshotSaver {
 public:
  SnapshotSaver(const ParsedCommand& command, security::Identity identity, v1::SlotMap map,
                NewFile& file)
      : command_(command), identity_(std::move(identity)), map_(std::move(map)), file_(file) {}

  // Returns the number of keys.
  absl::StatusOr<uint64_t> Save();

 private:
  absl::Status FixInstant();
  absl::Status WriteFile();
  // Returns whether it was the partition's last.
  absl::StatusOr<bool> WritePage(int partition, uint64_t page, SnapshotEncoder& encoder);
  template <typename Request, typename Response>
  absl::StatusOr<Response> Ask(int partition, rpc::Method<Request, Response> method,
                               const Request& request);
  absl::Status RefreshMap();

  const ParsedCommand& command_;
  const security::Identity identity_;
  v1::SlotMap map_;
  NewFile& file_;
  const uint64_t reader_ = RandomId();
  internal::SnapshotSummary summary_;
  uint64_t keys_ = 0;
  std::vector<uint32_t> thousandths_;  // By partition: how much has been read.
  std::map<std::string, rpc::Channel> channels_;
};

absl::StatusOr<uint64_t> SnapshotSaver::Save() {
  std::optional<Instant> deadline;
  int tries = 0;
  for (Duration pause = kFirstRestartPause;; pause = std::min(2 * pause, kLongestRestartPause)) {
    absl::Status status = FixInstant();
    const bool has_begun = status.ok();
    if (has_begun) status = WriteFile();
    if (status.ok()) return keys_;
    if (has_begun && ++tries < kLeastTries) deadline.reset();
    if (!IsWorthAnotherTry(status) || (deadline && SystemClock().Now() >= *deadline)) return status;
    if (has_begun || !deadline) {
      std::cerr << "The snapshot starts again: " << Escaped(std::string(status.message())) << ".\n";
    }
    if (!deadline) deadline = SystemClock().Now() + command_.Time("timeout");
    if (absl::Status cut = file_.CutTo(0); !cut.ok()) return cut;
    std::this_thread::sleep_for(pause);
    if (absl::Status refreshed = RefreshMap(); !refreshed.ok()) return refreshed;
  }
}

absl::Status SnapshotSaver::FixInstant() {
  v1::BeginSnapshotRequest request;
  request.set_cluster_id(map_.cluster_id());
  request.set_reader(reader_);
  return Ask(0, rpc::kSnapshotBegin, request).status();
}

// The servers keep what is overwritten until it is read, so the partitions take turns.
absl::Status SnapshotSaver::WriteFile() {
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
  if (absl::Status written = file_.Append(SnapshotEncoder::Header()); !written.ok()) return written;
  SnapshotEncoder encoder;
  ProgressBar progress("Saving", uint64_t{1000} * map_.partitions_size(), "key");
  uint64_t done = 0;
  for (uint64_t page = 0; !unfinished.empty(); ++page) {
    for (const int partition : std::exchange(unfinished, {})) {
      done -= thousandths_[partition];
      const absl::StatusOr<bool> last = WritePage(partition, page, encoder);
      if (!last.ok()) return last.status();
      if (!*last) unfinished.push_back(partition);
      progress.Update(done += thousandths_[partition], keys_);
    }
  }
  return file_.Append(encoder.Summary(summary_));
}

absl::StatusOr<bool> SnapshotSaver::WritePage(int partition, uint64_t page,
                                              SnapshotEncoder& encoder) {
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
  absl::Status written = file_.Append(encoder.Page(std::move(*response->mutable_page())));
  if (!written.ok()) return written;
  return response->last();
}

template <typename Request, typename Response>
absl::StatusOr<Response> SnapshotSaver::Ask(int partition, rpc::Method<Request, Response> method,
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
absl::Status SnapshotSaver::RefreshMap() {
  absl::StatusOr<v1::SlotMap> map = FetchSlotMap(command_);
  if (!map.ok()) return absl::OkStatus();
  if (map->cluster_id() != map_.cluster_id()) {
    return absl::FailedPreconditionError("the master now belongs to another cluster");
  }
  map_ = *std::move(map);
  return absl::OkStatus();
}

}  // namespace

absl::Status SaveSnapshot(const ParsedCommand& command) {
  const std::string& path = command.arguments()[0];
  const bool overwrite = command.Has("overwrite");
  if (const auto usable = CheckDestination(path, overwrite); !usable.ok()) return usable.status();
  NewFile file(path);
  if (absl::Status opened = file.Open(); !opened.ok()) return opened;
  absl::StatusOr<v1::SlotMap> map = FetchSlotMap(command);
  if (!map.ok()) return map.status();

  absl::StatusOr<security::Identity> identity = IdentityFor(command);
  if (!identity.ok()) return identity.status();
  const absl::StatusOr<uint64_t> keys =
      SnapshotSaver(command, *std::move(identity), *std::move(map), file).Save();
  // Something else may have taken the name meanwhile.
  const absl::StatusOr<bool> replace =
      keys.ok() ? CheckDestination(path, overwrite) : keys.status();
  if (!replace.ok()) {
    return {replace.status().code(),
            absl::StrCat(replace.status().message(), ". Nothing was saved.")};
  }
  if (absl::Status committed = file.Commit(*replace); !committed.ok()) return committed;
  std::cerr << "Saved " << Counted(*keys, "key") << " to " << Escaped(path) << " ("
            << HumanBytes(file.size()) << ").\n";
  return absl::OkStatus();
}

}  // namespace thermos::kvctl

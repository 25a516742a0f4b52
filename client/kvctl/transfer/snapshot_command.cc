#include <sys/stat.h>

#include <algorithm>
#include <cerrno>
#include <chrono>
#include <iostream>
#include <map>
#include <optional>
#include <random>
#include <thread>
#include <utility>

#include "absl/strings/str_cat.h"
#include "client/channel/channel.h"
#include "client/kvctl/cli/display.h"
#include "client/kvctl/cli/files.h"
#include "client/kvctl/cli/new_file.h"
#include "client/kvctl/cli/progress_bar.h"
#include "client/kvctl/cluster/connect.h"
#include "client/kvctl/transfer/commands.h"
#include "client/kvctl/transfer/records/snapshot_file.h"
#include "common/rpc/snapshot_methods.h"

namespace thermos::kvctl {
namespace {

// From about a hand-over to about a failover.
constexpr Duration kFirstRestartPause = std::chrono::milliseconds(50);
constexpr Duration kLongestRestartPause = std::chrono::seconds(1);

// Whether there is something at `path`, which a snapshot may then replace.
absl::StatusOr<bool> CheckDestination(const std::string& path, bool overwrite) {
  if (path.empty() || path == "-") {
    return absl::InvalidArgumentError(
        "a snapshot needs a file's name, because a partition may have to be written again");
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

// Writes a cluster's partitions to a file, one after another.
class SnapshotSaver {
 public:
  SnapshotSaver(const ParsedCommand& command, security::Identity identity, v1::SlotMap map,
                NewFile& file)
      : command_(command), identity_(std::move(identity)), map_(std::move(map)), file_(file) {}

  // Returns the number of keys.
  absl::StatusOr<uint64_t> SaveAll();

 private:
  absl::Status SaveWithRestarts(int partition);
  absl::Status SaveOnce(int partition);
  absl::StatusOr<v1::SnapshotResponse> Ask(const v1::SlotMap::Server& server,
                                           const v1::SnapshotRequest& request);
  absl::Status RefreshMap();

  const ParsedCommand& command_;
  const security::Identity identity_;
  v1::SlotMap map_;
  NewFile& file_;
  SnapshotEncoder encoder_;
  internal::SnapshotSummary summary_;
  std::map<std::string, rpc::Channel> channels_;
  std::optional<ProgressBar> progress_;
};

absl::StatusOr<uint64_t> SnapshotSaver::SaveAll() {
  summary_.set_cluster_id(map_.cluster_id());
  absl::Status status = file_.Append(SnapshotEncoder::Header());
  for (int partition = 0; status.ok() && partition < map_.partitions_size(); ++partition) {
    status = SaveWithRestarts(partition);
  }
  if (status.ok()) status = file_.Append(encoder_.Summary(summary_));
  if (!status.ok()) return status;
  return KeysIn(summary_);
}

absl::Status SnapshotSaver::SaveWithRestarts(int partition) {
  const uint64_t size_before = file_.size();
  const SnapshotEncoder encoder_before = encoder_;
  std::optional<Instant> deadline;
  for (Duration pause = kFirstRestartPause;; pause = std::min(2 * pause, kLongestRestartPause)) {
    absl::Status saved = SaveOnce(partition);
    if (saved.ok() || absl::IsInvalidArgument(saved)) return saved;
    if (!IsWorthAnotherTry(saved) || (deadline && SystemClock().Now() >= *deadline)) {
      return {saved.code(),
              absl::StrCat("partition ", partition, " cannot be read: ", saved.message())};
    }
    if (!deadline) {
      deadline = SystemClock().Now() + command_.Time("timeout");
      progress_.reset();
      std::cerr << "Partition " << partition
                << " starts again: " << Escaped(std::string(saved.message())) << ".\n";
    }
    encoder_ = encoder_before;
    if (absl::Status cut = file_.CutTo(size_before); !cut.ok()) return cut;
    std::this_thread::sleep_for(pause);
    if (absl::Status refreshed = RefreshMap(); !refreshed.ok()) return refreshed;
  }
}

absl::Status SnapshotSaver::SaveOnce(int partition) {
  const v1::SlotMap::Partition& place = map_.partitions(partition);
  std::random_device random;
  v1::SnapshotRequest request;
  request.set_cluster_id(map_.cluster_id());
  request.set_slot(place.first_slot());
  request.set_reader(std::uniform_int_distribution<uint64_t>()(random));

  if (!progress_) progress_.emplace("Saving", map_.partitions_size(), "key");
  const uint64_t keys_before = KeysIn(summary_);
  internal::SnapshotSummary::Partition saved;
  saved.set_first_slot(place.first_slot());
  saved.set_last_slot(place.last_slot());
  for (bool last = false; !last; request.set_page(request.page() + 1)) {
    auto response = Ask(map_.servers(static_cast<int>(place.primary())), request);
    if (!response.ok()) return response.status();
    last = response->last();
    saved.set_taken_at_ms(response->taken_at_ms());
    if (response->page().records().empty()) continue;
    saved.set_keys(saved.keys() + response->page().records_size());
    absl::Status written = file_.Append(encoder_.Page(std::move(*response->mutable_page())));
    if (!written.ok()) return written;
    progress_->Update(partition, keys_before + saved.keys());
  }
  *summary_.add_partitions() = std::move(saved);
  return absl::OkStatus();
}

absl::StatusOr<v1::SnapshotResponse> SnapshotSaver::Ask(const v1::SlotMap::Server& server,
                                                        const v1::SnapshotRequest& request) {
  const rpc::Channel& channel =
      channels_.try_emplace(server.address(), server.address(), identity_).first->second;
  auto response = channel.Call(rpc::kSnapshotRead, request, command_.Time("timeout"));
  if (response.ok()) return response;
  channels_.erase(server.address());  // A new one connects at once.
  const absl::Status& failure = response.status();
  return absl::Status(failure.code(),
                      absl::StrCat("server ", server.name(), " at ", server.address(), ": ",
                                   absl::IsUnimplemented(failure)
                                       ? "its version is too old for snapshots; upgrade it"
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
      SnapshotSaver(command, *std::move(identity), *std::move(map), file).SaveAll();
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

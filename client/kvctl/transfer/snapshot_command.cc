#include <sys/stat.h>

#include <cerrno>
#include <iostream>
#include <utility>

#include "absl/strings/str_cat.h"
#include "client/kvctl/files/files.h"
#include "client/kvctl/files/new_file.h"
#include "client/kvctl/terminal/display.h"
#include "client/kvctl/transfer/cluster_snapshot_reader.h"
#include "client/kvctl/transfer/commands.h"
#include "client/kvctl/transfer/records/snapshot_file.h"

namespace thermos::kvctl {
namespace {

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

class SnapshotSaver final : public SnapshotPageSink {
 public:
  explicit SnapshotSaver(NewFile& file) : file_(file) {}

  // Returns the number of keys.
  absl::StatusOr<uint64_t> Save(const ParsedCommand& command) {
    const absl::StatusOr<internal::SnapshotSummary> summary = ReadClusterSnapshot(command, *this);
    if (!summary.ok()) return summary.status();
    if (absl::Status ended = file_.Append(encoder_.Summary(*summary)); !ended.ok()) return ended;
    return KeysIn(*summary);
  }

 private:
  absl::Status Begin() override {
    encoder_ = {};
    const absl::Status cut = file_.CutTo(0);
    return cut.ok() ? file_.Append(SnapshotEncoder::Header()) : cut;
  }
  absl::Status Add(v1::SnapshotPage& page) override {
    return file_.Append(encoder_.Page(std::move(page)));
  }

  NewFile& file_;
  SnapshotEncoder encoder_;
};

}  // namespace

absl::Status SaveSnapshot(const ParsedCommand& command) {
  const std::string& path = command.arguments()[0];
  const bool overwrite = command.Has("overwrite");
  if (const auto usable = CheckDestination(path, overwrite); !usable.ok()) return usable.status();
  NewFile file(path);
  if (absl::Status opened = file.Open(); !opened.ok()) return opened;
  const absl::StatusOr<uint64_t> keys = SnapshotSaver(file).Save(command);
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

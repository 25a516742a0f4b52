#include "client/kvctl/files/new_file.h"

#include <fcntl.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <filesystem>

#include "client/kvctl/files/files.h"
#include "common/process/locked_directory.h"

namespace thermos::kvctl {
namespace {

std::atomic<const char*> path_to_remove = nullptr;

void RemoveAndStop(int signal_number) {
  if (const char* const path = path_to_remove) unlink(path);
  signal(signal_number, SIG_DFL);
  raise(signal_number);
}

void RemoveOnSignals(const char* path) {
  path_to_remove = path;
  for (const int stop : {SIGHUP, SIGINT, SIGPIPE, SIGTERM}) {
    if (signal(stop, RemoveAndStop) == SIG_IGN) signal(stop, SIG_IGN);  // As under nohup.
  }
  signal(SIGXFSZ, SIG_IGN);  // The write fails instead.
}

bool RenameUnlessTaken(const char* from, const char* to) {
  if (renameat2(AT_FDCWD, from, AT_FDCWD, to, RENAME_NOREPLACE) == 0) return true;
  // NFS lacks the flag.
  return errno == EINVAL && link(from, to) == 0 && unlink(from) == 0;
}

}  // namespace

NewFile::~NewFile() {
  if (descriptor_ >= 0) close(descriptor_);
  if (!partial_path_.empty()) unlink(partial_path_.c_str());
  path_to_remove = nullptr;
}

absl::Status NewFile::Open() {
  std::string pattern = path_ + ".partial-XXXXXX";
  descriptor_ = mkostemp(pattern.data(), O_APPEND | O_CLOEXEC);
  if (descriptor_ < 0) return SystemError("cannot create " + path_);
  partial_path_ = std::move(pattern);
  RemoveOnSignals(partial_path_.c_str());
  return absl::OkStatus();
}

absl::Status NewFile::Append(std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t count = TEMP_FAILURE_RETRY(write(descriptor_, bytes.data(), bytes.size()));
    if (count < 0) return SystemError("cannot write " + path_);
    bytes.remove_prefix(count);
    size_ += count;
  }
  return absl::OkStatus();
}

absl::Status NewFile::CutTo(uint64_t size) {
  size_ = size;
  return ftruncate(descriptor_, static_cast<off_t>(size)) == 0
             ? absl::OkStatus()
             : SystemError("cannot write " + path_);
}

absl::Status NewFile::Commit(bool replace) {
  if (fsync(descriptor_) != 0 || close(std::exchange(descriptor_, -1)) != 0) {
    return SystemError("cannot write " + path_);
  }
  const bool renamed = replace ? rename(partial_path_.c_str(), path_.c_str()) == 0
                               : RenameUnlessTaken(partial_path_.c_str(), path_.c_str());
  if (!renamed) return SystemError("cannot create " + path_);
  path_to_remove = nullptr;
  partial_path_.clear();
  const absl::Status synced = SyncDirectory(std::filesystem::path(path_).remove_filename() / ".");
  if (synced.ok()) return absl::OkStatus();
  return absl::InvalidArgumentError(path_ + " is whole; " + std::string(synced.message()));
}

}  // namespace thermos::kvctl

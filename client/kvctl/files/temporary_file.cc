#include "client/kvctl/files/temporary_file.h"

#include <glog/logging.h>
#include <unistd.h>

#include <cerrno>
#include <cstdlib>

#include "client/kvctl/files/files.h"

namespace thermos::kvctl {

absl::StatusOr<TemporaryFile> TemporaryFile::Create(const std::string& contents,
                                                    const std::string& remedy) {
  // /tmp is often in memory.
  const char* chosen = getenv("TMPDIR");
  const std::string folder = chosen != nullptr && *chosen != 0 ? chosen : "/var/tmp";
  TemporaryFile made;
  made.failure_ = "cannot keep " + contents + " in " + folder + " (set TMPDIR" +
                  (remedy.empty() ? "" : ", or " + remedy) + ")";
  std::string path = folder + "/kvctl-XXXXXX";
  const int descriptor = mkstemp(path.data());
  if (descriptor < 0) return SystemError(made.failure_);
  unlink(path.c_str());
  made.file_.reset(fdopen(descriptor, "w+"));
  PCHECK(made.file_ != nullptr);
  return made;
}

absl::Status TemporaryFile::Append(std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t count = TEMP_FAILURE_RETRY(
        pwrite(fileno(file_.get()), bytes.data(), bytes.size(), static_cast<off_t>(size_)));
    if (count < 0) return SystemError(failure_);
    bytes.remove_prefix(count);
    size_ += count;
  }
  return absl::OkStatus();
}

absl::Status TemporaryFile::ReadAt(uint64_t offset, std::span<char> out) const {
  while (!out.empty()) {
    const ssize_t count = TEMP_FAILURE_RETRY(
        pread(fileno(file_.get()), out.data(), out.size(), static_cast<off_t>(offset)));
    if (count <= 0) return SystemError(failure_);
    out = out.subspan(count);
    offset += count;
  }
  return absl::OkStatus();
}

absl::Status TemporaryFile::Clear() {
  size_ = 0;
  return ftruncate(fileno(file_.get()), 0) == 0 ? absl::OkStatus() : SystemError(failure_);
}

}  // namespace thermos::kvctl

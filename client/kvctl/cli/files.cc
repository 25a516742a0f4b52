#include "client/kvctl/cli/files.h"

#include <glog/logging.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <cstring>
#include <utility>

namespace thermos::kvctl {
namespace {

// What a pipe holds.
constexpr size_t kChunkBytes = size_t{64} << 10;

bool WriteAll(FILE* file, std::string_view bytes) {
  return fwrite(bytes.data(), 1, bytes.size(), file) == bytes.size() && fflush(file) == 0;
}

}  // namespace

absl::Status SystemError(const std::string& what) {
  return absl::InvalidArgumentError(what + ": " + strerror(errno));
}

absl::Status Print(std::string_view bytes) {
  return WriteAll(stdout, bytes) ? absl::OkStatus() : SystemError("cannot write the output");
}

bool PrintsToTerminal() { return isatty(STDOUT_FILENO) == 1; }

absl::StatusOr<InputFile> InputFile::Open(const std::string& path) {
  const std::string name = path == "-" ? "standard input" : path;
  File file(path == "-" ? fdopen(dup(STDIN_FILENO), "r") : fopen(path.c_str(), "r"), fclose);
  if (file == nullptr) return SystemError("cannot open " + name);
  return InputFile(name, std::move(file));
}

InputFile::InputFile(std::string name, File file) : name_(std::move(name)), file_(std::move(file)) {
  struct stat info{};
  if (fstat(fileno(file_.get()), &info) != 0 || !S_ISREG(info.st_mode)) return;
  start_ = lseek(fileno(file_.get()), 0, SEEK_CUR);
  size_ = info.st_size - start_;
}

absl::StatusOr<size_t> InputFile::Read(std::span<char> buffer) {
  const ssize_t count = TEMP_FAILURE_RETRY(read(fileno(file_.get()), buffer.data(), buffer.size()));
  if (count < 0) return SystemError("cannot read " + name_);
  return count;
}

absl::StatusOr<std::string> InputFile::ReadAll(size_t limit) {
  std::string bytes;
  std::string chunk(kChunkBytes, 0);
  while (bytes.size() <= limit) {
    const absl::StatusOr<size_t> count = Read(chunk);
    if (!count.ok()) return count.status();
    if (*count == 0) break;
    bytes.append(chunk, 0, *count);
  }
  return bytes;
}

absl::Status InputFile::MakeRewindable(const std::string& remedy) {
  if (size_) return absl::OkStatus();
  // /tmp is often in memory.
  const char* chosen = getenv("TMPDIR");
  const std::string folder = chosen != nullptr && *chosen != 0 ? chosen : "/var/tmp";
  const std::string failure =
      "cannot keep a copy of " + name_ + " in " + folder + " (set TMPDIR, or " + remedy + ")";
  std::string path = folder + "/kvctl-XXXXXX";
  const int descriptor = mkstemp(path.data());
  if (descriptor < 0) return SystemError(failure);
  unlink(path.c_str());
  File copy(fdopen(descriptor, "w+"), fclose);
  PCHECK(copy != nullptr);
  uint64_t size = 0;
  while (true) {
    const absl::StatusOr<std::string> bytes = ReadAll(kChunkBytes);
    if (!bytes.ok()) return bytes.status();
    if (!WriteAll(copy.get(), *bytes)) return SystemError(failure);
    size += bytes->size();
    if (bytes->size() <= kChunkBytes) break;
  }
  file_ = std::move(copy);
  size_ = size;
  Rewind();
  return absl::OkStatus();
}

void InputFile::Rewind() { PCHECK(lseek(fileno(file_.get()), start_, SEEK_SET) == start_); }

}  // namespace thermos::kvctl

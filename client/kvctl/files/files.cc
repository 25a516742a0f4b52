#include "client/kvctl/files/files.h"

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

}  // namespace

absl::Status SystemError(const std::string& what) {
  return absl::InvalidArgumentError(what + ": " + strerror(errno));
}

absl::Status Print(std::string_view bytes) {
  const bool written =
      fwrite(bytes.data(), 1, bytes.size(), stdout) == bytes.size() && fflush(stdout) == 0;
  return written ? absl::OkStatus() : SystemError("cannot write the output");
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

InputFile::InputFile(std::string name, TemporaryFile contents)
    : InputFile(std::move(name), std::move(contents.file_)) {}

absl::StatusOr<std::string_view> InputFile::Peek(size_t count) {
  absl::StatusOr<std::string> start = ReadAll(count - 1);
  if (!start.ok()) return start.status();
  peeked_.insert(0, *start);
  return std::string_view(peeked_);
}

absl::StatusOr<size_t> InputFile::Read(std::span<char> buffer) {
  if (!peeked_.empty()) {
    const size_t count = peeked_.copy(buffer.data(), buffer.size());
    peeked_.erase(0, count);
    return count;
  }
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
  absl::StatusOr<TemporaryFile> copy = TemporaryFile::Create("a copy of " + name_, remedy);
  if (!copy.ok()) return copy.status();
  while (true) {
    const absl::StatusOr<std::string> bytes = ReadAll(kChunkBytes);
    if (!bytes.ok()) return bytes.status();
    if (absl::Status kept = copy->Append(*bytes); !kept.ok()) return kept;
    if (bytes->size() <= kChunkBytes) break;
  }
  *this = InputFile(name_, *std::move(copy));
  return absl::OkStatus();
}

void InputFile::Rewind() {
  peeked_.clear();
  PCHECK(lseek(fileno(file_.get()), start_, SEEK_SET) == start_);
}

}  // namespace thermos::kvctl

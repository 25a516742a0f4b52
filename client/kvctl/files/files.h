// The user's files and pipes. Failures are INVALID_ARGUMENT, and name the cause.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstdio>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "client/kvctl/files/temporary_file.h"

namespace thermos::kvctl {

// An error that has `what` and the text of errno.
absl::Status SystemError(const std::string& what);

// To standard output, unbuffered.
absl::Status Print(std::string_view bytes);

bool PrintsToTerminal();

class InputFile {
 public:
  // `-` is standard input.
  static absl::StatusOr<InputFile> Open(const std::string& path);
  InputFile(std::string name, TemporaryFile contents);

  const std::string& name() const { return name_; }
  // Empty for a pipe.
  std::optional<uint64_t> size() const { return size_; }

  // Reads what is available, and returns the number of bytes: 0 at the end.
  absl::StatusOr<size_t> Read(std::span<char> buffer);
  // The first `count` bytes or more, unless the file has fewer. Read gives them again.
  absl::StatusOr<std::string_view> Peek(size_t count);
  // Reads to the end, but stops soon after `limit` bytes.
  absl::StatusOr<std::string> ReadAll(size_t limit);

  // Moves what a pipe holds into a temporary file that has no name, so that Rewind works.
  // A failure advises `remedy` as well.
  absl::Status MakeRewindable(const std::string& remedy);
  void Rewind();

 private:
  using File = std::unique_ptr<FILE, int (*)(FILE*)>;

  InputFile(std::string name, File file);

  std::string name_;
  File file_;
  int64_t start_ = 0;  // Standard input may start in the middle of a file.
  std::optional<uint64_t> size_;
  std::string peeked_;
};

}  // namespace thermos::kvctl

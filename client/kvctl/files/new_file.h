// A file that appears under its name only once it is whole and on disk.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <utility>

#include "absl/status/status.h"

namespace thermos::kvctl {

// Until Commit it is PATH.partial-XXXXXX, which is removed with this object, and when a signal that
// can be caught stops the program. Only its owner can read it. One at a time in a process.
// Failures are INVALID_ARGUMENT, and name the cause.
class NewFile {
 public:
  explicit NewFile(std::string path) : path_(std::move(path)) {}
  NewFile(const NewFile&) = delete;
  NewFile& operator=(const NewFile&) = delete;
  ~NewFile();

  absl::Status Open();

  uint64_t size() const { return size_; }
  absl::Status Append(std::string_view bytes);
  absl::Status CutTo(uint64_t size);

  // Without `replace`, fails if anything has the name by then.
  absl::Status Commit(bool replace);

 private:
  const std::string path_;
  std::string partial_path_;  // Empty unless it exists.
  int descriptor_ = -1;
  uint64_t size_ = 0;
};

}  // namespace thermos::kvctl

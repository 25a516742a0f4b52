// Room on disk for what is too large to hold in memory.
#pragma once

#include <cstdint>
#include <cstdio>
#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"

namespace thermos::kvctl {

// It lies in $TMPDIR, or else /var/tmp. It has no name, so it goes with the process, however that
// ends. Failures are INVALID_ARGUMENT, and name the cause. Not thread-safe.
class TemporaryFile {
 public:
  // A failure says that it cannot keep `contents`, and advises `remedy` too if there is one.
  static absl::StatusOr<TemporaryFile> Create(const std::string& contents,
                                              const std::string& remedy = "");

  uint64_t size() const { return size_; }
  absl::Status Append(std::string_view bytes);
  // All of `out` must lie within the file.
  absl::Status ReadAt(uint64_t offset, std::span<char> out) const;
  absl::Status Clear();

 private:
  friend class InputFile;

  TemporaryFile() = default;

  std::unique_ptr<FILE, int (*)(FILE*)> file_{nullptr, fclose};
  std::string failure_;
  uint64_t size_ = 0;
};

}  // namespace thermos::kvctl

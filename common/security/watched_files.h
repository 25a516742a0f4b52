// Small files of secrets, which may change while a process runs.
#pragma once

#include <functional>
#include <mutex>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "common/base/clock.h"

namespace thermos::security {

// The text of a regular file, as DecodeText gives it.
absl::StatusOr<std::string> ReadSecretFile(const std::string& path);

// Files that belong together. They are read by name each time, so they may be rewritten, renamed
// over, or reached through a link that changes. Thread-safe.
class WatchedFiles {
 public:
  // More frequent looks do nothing.
  static constexpr Duration kLookInterval = std::chrono::milliseconds(250);

  // Gets a text for each path, the empty one for an empty path. It must change nothing if it fails.
  using Apply = std::function<absl::Status(const std::vector<std::string>& texts)>;

  WatchedFiles(std::vector<std::string> paths, Apply apply);

  // Applies the files for the first time.
  absl::Status Load();
  // Applies them again if they have changed, and logs how that went. Waits for no other caller.
  void Look();

 private:
  absl::StatusOr<std::vector<std::string>> ReadAll() const;

  const std::vector<std::string> paths_;
  const Apply apply_;
  std::mutex mutex_;
  Instant looked_at_;
  absl::StatusOr<std::vector<std::string>> seen_;  // Whether or not it could be applied.
};

}  // namespace thermos::security

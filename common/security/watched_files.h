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
  // ReloadIfChanged reads the files at most this often.
  static constexpr Duration kReloadInterval = std::chrono::milliseconds(250);

  // Gets the text of each file, which is empty for an empty path. It must change nothing if it
  // fails.
  using Apply = std::function<absl::Status(const std::vector<std::string>& texts)>;

  WatchedFiles(std::vector<std::string> paths, Apply apply);

  // Applies the files for the first time.
  absl::Status Load();
  // Applies the files again if they have changed, and logs the result. Returns at once if another
  // thread is doing so.
  void ReloadIfChanged();

 private:
  absl::StatusOr<std::vector<std::string>> ReadAll() const;

  const std::vector<std::string> paths_;
  const Apply apply_;
  std::mutex mutex_;
  Instant checked_at_;
  absl::StatusOr<std::vector<std::string>> seen_;  // Whether or not it could be applied.
};

}  // namespace thermos::security

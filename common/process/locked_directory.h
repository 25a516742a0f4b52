// The real implementation of Directory, which one process at a time may use.
#pragma once

#include <filesystem>
#include <memory>
#include <string>

#include "common/base/directory.h"

namespace thermos {

// Makes the directory if need be, and holds an flock on USER.lock in it for as long as the result
// lives. `user` is "master" or "cacheserver". Only their owner can read the files that it creates.
absl::StatusOr<std::unique_ptr<Directory>> LockDirectory(const std::filesystem::path& path,
                                                         const std::string& user);

// Syncs a directory, so that its present entries survive a power cut.
absl::Status SyncDirectory(const std::filesystem::path& path);

}  // namespace thermos

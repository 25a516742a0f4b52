// The cluster map as one file in the master's data directory.
#pragma once

#include <filesystem>
#include <memory>
#include <utility>

#include "master/control/map_store.h"

namespace thermos {

// Not thread-safe.
class FileMapStore final : public MapStore {
 public:
  // Makes the directory if need be, and locks it for the life of the store. Fails if another
  // master has it.
  static absl::StatusOr<std::unique_ptr<FileMapStore>> Open(const std::filesystem::path& directory);

  // Whether `directory` surely has no map. Changes nothing.
  static bool IsBlank(const std::filesystem::path& directory);

  FileMapStore(const FileMapStore&) = delete;
  FileMapStore& operator=(const FileMapStore&) = delete;
  ~FileMapStore() override;

  // A file that is damaged or of a newer format is an error, and is left as it is.
  absl::StatusOr<std::optional<ClusterMap>> Load() override;
  absl::Status Save(const ClusterMap& map) override;

  const std::filesystem::path& path() const { return path_; }

 private:
  FileMapStore(std::filesystem::path path, int lock) : path_(std::move(path)), lock_(lock) {}

  const std::filesystem::path path_;
  const int lock_;  // A file descriptor.
};

}  // namespace thermos

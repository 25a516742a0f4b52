// The cluster map as one file in the master's data directory.
#pragma once

#include <filesystem>
#include <memory>
#include <utility>

#include "common/base/directory.h"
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

  // A file that is damaged or of a newer format is an error, and is left as it is.
  absl::StatusOr<std::optional<ClusterMap>> Load() override;
  absl::Status Save(const ClusterMap& map) override;

  std::filesystem::path path() const;

 private:
  explicit FileMapStore(std::unique_ptr<Directory> directory) : directory_(std::move(directory)) {}

  const std::unique_ptr<Directory> directory_;
};

}  // namespace thermos

#include "master/state/file_map_store.h"

#include <algorithm>
#include <string>
#include <system_error>

#include "absl/strings/str_cat.h"
#include "common/process/locked_directory.h"
#include "master/state/map_file.h"

namespace thermos {
namespace {

constexpr char kMapName[] = "cluster.map";
// Several times the map of the largest cluster.
constexpr uint64_t kMaxFileBytes = 32 * kMiB;

// Stops at the limit; what it has then fails the checksum.
absl::StatusOr<std::string> ReadMapFile(Directory& directory) {
  const absl::StatusOr<std::unique_ptr<File>> file = directory.Open(kMapName);
  if (!file.ok()) return file.status();
  const absl::StatusOr<uint64_t> size = (*file)->Size();
  if (!size.ok()) return size.status();
  std::string bytes(std::min(*size, kMaxFileBytes), '\0');
  if (absl::Status status = (*file)->Read(0, bytes); !status.ok()) return status;
  return bytes;
}

}  // namespace

absl::StatusOr<std::unique_ptr<FileMapStore>> FileMapStore::Open(
    const std::filesystem::path& directory) {
  absl::StatusOr<std::unique_ptr<Directory>> locked = LockDirectory(directory, "master");
  if (!locked.ok()) return locked.status();
  return std::unique_ptr<FileMapStore>(new FileMapStore(*std::move(locked)));
}

bool FileMapStore::IsBlank(const std::filesystem::path& directory) {
  std::error_code error;
  return !std::filesystem::exists(directory / kMapName, error) && !error;
}

std::filesystem::path FileMapStore::path() const { return directory_->PathOf(kMapName); }

absl::StatusOr<std::optional<ClusterMap>> FileMapStore::Load() {
  const absl::StatusOr<std::string> bytes = ReadMapFile(*directory_);
  if (absl::IsNotFound(bytes.status())) return std::nullopt;
  if (!bytes.ok()) return bytes.status();
  absl::StatusOr<ClusterMap> map = DecodeMapFile(*bytes);
  if (map.ok()) return *std::move(map);
  const char* advice =
      absl::IsDataLoss(map.status())
          ? "move it away, and the master will take the map from the running cacheservers"
          : "run a newer thermos-master";
  return absl::Status(map.status().code(),
                      absl::StrCat("cannot use ", path().string(), ", because ",
                                   map.status().message(), ": ", advice));
}

absl::Status FileMapStore::Save(const ClusterMap& map) {
  return directory_->Replace(kMapName, EncodeMapFile(map));
}

}  // namespace thermos

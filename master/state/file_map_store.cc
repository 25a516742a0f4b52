#include "master/state/file_map_store.h"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <string>
#include <string_view>
#include <system_error>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "master/state/map_file.h"

namespace thermos {
namespace {

namespace fs = std::filesystem;

constexpr char kMapName[] = "cluster.map";
// The map holds the secret of the key hash.
constexpr mode_t kOwnerOnly = 0600;
// Several times the map of the largest cluster.
constexpr size_t kMaxFileBytes = 32 * kMiB;

absl::Status Failure(const char* action, const fs::path& path, int error = errno) {
  return absl::UnavailableError(absl::StrCat("cannot ", action, " ", path.string(), ": ",
                                             std::generic_category().message(error)));
}

absl::Status SyncDirectory(const fs::path& path) {
  const int directory = open(path.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  if (directory < 0) return Failure("open", path);
  const absl::Cleanup closer = [directory] { close(directory); };
  return fsync(directory) == 0 ? absl::OkStatus() : Failure("sync", path);
}

// Syncs each new directory's parent, or a crash could lose the directory with a stored map in it.
absl::Status MakeDirectories(const fs::path& path) {
  fs::path made;
  for (const fs::path& part : path) {
    made /= part;
    std::error_code error;
    const bool is_new = fs::create_directory(made, error);
    if (error) return Failure("make the directory", made, error.value());
    if (!is_new) continue;
    if (absl::Status status = SyncDirectory(made.parent_path()); !status.ok()) return status;
  }
  return absl::OkStatus();
}

absl::Status WriteAndSync(const fs::path& path, std::string_view bytes) {
  const int file = open(path.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, kOwnerOnly);
  if (file < 0) return Failure("create", path);
  const absl::Cleanup closer = [file] { close(file); };
  while (!bytes.empty()) {
    const ssize_t written = write(file, bytes.data(), bytes.size());
    if (written < 0 && errno != EINTR) return Failure("write", path);
    if (written > 0) bytes.remove_prefix(written);
  }
  return fsync(file) == 0 ? absl::OkStatus() : Failure("sync", path);
}

// Stops past the limit; what it has then fails the checksum.
absl::StatusOr<std::optional<std::string>> ReadIfPresent(const fs::path& path) {
  const int file = open(path.c_str(), O_RDONLY | O_CLOEXEC);
  if (file < 0 && errno == ENOENT) return std::nullopt;
  if (file < 0) return Failure("open", path);
  const absl::Cleanup closer = [file] { close(file); };
  std::string bytes;
  std::array<char, 16 * kKiB> buffer{};
  while (bytes.size() <= kMaxFileBytes) {
    const ssize_t count = read(file, buffer.data(), buffer.size());
    if (count == 0) break;
    if (count < 0 && errno != EINTR) return Failure("read", path);
    if (count > 0) bytes.append(buffer.data(), count);
  }
  return bytes;
}

}  // namespace

absl::StatusOr<std::unique_ptr<FileMapStore>> FileMapStore::Open(const fs::path& directory) {
  if (directory.empty()) return absl::InvalidArgumentError("the master needs a directory");
  std::error_code error;
  const fs::path absolute = fs::absolute(directory, error);
  if (error) return Failure("find", directory, error.value());
  if (absl::Status status = MakeDirectories(absolute); !status.ok()) return status;

  const fs::path lock_path = absolute / "master.lock";
  const int lock = open(lock_path.c_str(), O_RDWR | O_CREAT | O_CLOEXEC, kOwnerOnly);
  if (lock < 0) return Failure("create", lock_path);
  std::unique_ptr<FileMapStore> store(new FileMapStore(absolute / kMapName, lock));
  if (flock(lock, LOCK_EX | LOCK_NB) == 0) return store;
  if (errno != EWOULDBLOCK) return Failure("lock", lock_path);
  return absl::FailedPreconditionError(absl::StrCat("another master is using ", absolute.string(),
                                                    ": stop it, or choose another directory"));
}

bool FileMapStore::IsBlank(const fs::path& directory) {
  std::error_code error;
  return !fs::exists(directory / kMapName, error) && !error;
}

FileMapStore::~FileMapStore() { close(lock_); }

absl::StatusOr<std::optional<ClusterMap>> FileMapStore::Load() {
  const absl::StatusOr<std::optional<std::string>> bytes = ReadIfPresent(path_);
  if (!bytes.ok()) return bytes.status();
  if (!*bytes) return std::nullopt;
  absl::StatusOr<ClusterMap> map = DecodeMapFile(**bytes);
  if (map.ok()) return *std::move(map);
  const char* advice =
      absl::IsDataLoss(map.status())
          ? "move it away, and the master will take the map from the running cacheservers"
          : "run a newer thermos-master";
  return absl::Status(map.status().code(), absl::StrCat("cannot use ", path_.string(), ", because ",
                                                        map.status().message(), ": ", advice));
}

absl::Status FileMapStore::Save(const ClusterMap& map) {
  const fs::path draft = path_.string() + ".new";
  if (absl::Status status = WriteAndSync(draft, EncodeMapFile(map)); !status.ok()) return status;
  if (rename(draft.c_str(), path_.c_str()) != 0) return Failure("replace", path_);
  return SyncDirectory(path_.parent_path());
}

}  // namespace thermos

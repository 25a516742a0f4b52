#include "common/process/locked_directory.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <system_error>
#include <utility>

#include "absl/strings/str_cat.h"

namespace thermos {
namespace {

namespace fs = std::filesystem;

constexpr mode_t kOwnerOnly = 0600;

absl::Status FileError(const char* action, const fs::path& path, int error = errno) {
  const bool full = error == ENOSPC || error == EDQUOT || error == EFBIG;
  const auto code = full              ? absl::StatusCode::kResourceExhausted
                    : error == ENOENT ? absl::StatusCode::kNotFound
                                      : absl::StatusCode::kUnavailable;
  return {code, absl::StrCat("cannot ", action, " ", path.string(), ": ",
                             std::generic_category().message(error))};
}

class PosixFile final : public File {
 public:
  static absl::StatusOr<std::unique_ptr<PosixFile>> Open(const fs::path& path, int flags) {
    const int descriptor = open(path.c_str(), flags | O_CLOEXEC, kOwnerOnly);
    if (descriptor < 0) return FileError((flags & O_CREAT) != 0 ? "create" : "open", path);
    return std::make_unique<PosixFile>(path, descriptor);
  }

  PosixFile(fs::path path, int descriptor) : path_(std::move(path)), descriptor_(descriptor) {}
  PosixFile(const PosixFile&) = delete;
  PosixFile& operator=(const PosixFile&) = delete;
  ~PosixFile() override { close(descriptor_); }

  int descriptor() const { return descriptor_; }

  absl::StatusOr<uint64_t> Size() override {
    struct stat facts{};
    if (fstat(descriptor_, &facts) != 0) return FileError("read", path_);
    return facts.st_size;
  }

  absl::Status Read(uint64_t offset, std::span<char> out) override {
    while (!out.empty()) {
      const ssize_t count = pread(descriptor_, out.data(), out.size(), offset);
      if (count == 0) {
        return absl::DataLossError(
            absl::StrCat(path_.string(), " is cut short before offset ", offset + out.size()));
      }
      if (count < 0 && errno == EINTR) continue;
      if (count < 0) {
        const int error = errno;
        return FileError(absl::StrCat("read offset ", offset, " of").c_str(), path_, error);
      }
      out = out.subspan(count);
      offset += count;
    }
    return absl::OkStatus();
  }

  absl::Status Write(uint64_t offset, std::string_view bytes) override {
    while (!bytes.empty()) {
      const ssize_t count = pwrite(descriptor_, bytes.data(), bytes.size(), offset);
      if (count < 0 && errno == EINTR) continue;
      if (count < 0) return FileError("write", path_);
      bytes.remove_prefix(count);
      offset += count;
    }
    return absl::OkStatus();
  }

  absl::Status Truncate(uint64_t size) override {
    return ftruncate(descriptor_, size) == 0 ? absl::OkStatus() : FileError("truncate", path_);
  }

  void Discard(uint64_t offset, uint64_t size) override {
    fallocate(descriptor_, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, size);
  }

  absl::Status Sync() override {
    return fdatasync(descriptor_) == 0 ? absl::OkStatus() : FileError("sync", path_);
  }

 private:
  const fs::path path_;
  const int descriptor_;
};

// Syncs each new directory's parent, or a power cut could lose the directory with all in it.
absl::Status MakeDirectories(const fs::path& path) {
  fs::path made;
  for (const fs::path& part : path) {
    made /= part;
    std::error_code error;
    const bool is_new = fs::create_directory(made, error);
    if (error) return FileError("make the directory", made, error.value());
    if (!is_new) continue;
    if (absl::Status status = SyncDirectory(made.parent_path()); !status.ok()) return status;
  }
  return absl::OkStatus();
}

class PosixDirectory final : public Directory {
 public:
  PosixDirectory(fs::path path, std::unique_ptr<File> lock)
      : path_(std::move(path)), lock_(std::move(lock)) {}

  std::string PathOf(const std::string& name) const override { return path_ / name; }

  absl::StatusOr<std::vector<std::string>> List() override {
    std::vector<std::string> names;
    std::error_code error;
    for (fs::directory_iterator each(path_, error), end; !error && each != end;
         each.increment(error)) {
      names.push_back(each->path().filename());
    }
    if (error) return FileError("list", path_, error.value());
    return names;
  }

  absl::StatusOr<std::unique_ptr<File>> Open(const std::string& name) override {
    return PosixFile::Open(path_ / name, O_RDWR);
  }

  absl::StatusOr<std::unique_ptr<File>> Create(const std::string& name) override {
    return PosixFile::Open(path_ / name, O_RDWR | O_CREAT | O_TRUNC);
  }

  absl::Status Rename(const std::string& from, const std::string& to) override {
    return rename((path_ / from).c_str(), (path_ / to).c_str()) == 0
               ? absl::OkStatus()
               : FileError("replace", path_ / to);
  }

  absl::Status Remove(const std::string& name) override {
    return unlink((path_ / name).c_str()) == 0 ? absl::OkStatus()
                                               : FileError("remove", path_ / name);
  }

  absl::Status Sync() override { return SyncDirectory(path_); }

 private:
  const fs::path path_;
  const std::unique_ptr<File> lock_;
};

}  // namespace

absl::Status SyncDirectory(const fs::path& path) {
  const auto directory = PosixFile::Open(path, O_RDONLY | O_DIRECTORY);
  if (!directory.ok()) return directory.status();
  return fsync((*directory)->descriptor()) == 0 ? absl::OkStatus() : FileError("sync", path);
}

absl::StatusOr<std::unique_ptr<Directory>> LockDirectory(const fs::path& path,
                                                         const std::string& user) {
  if (path.empty()) {
    return absl::InvalidArgumentError(absl::StrCat("the ", user, " needs a directory"));
  }
  std::error_code error;
  const fs::path absolute = fs::absolute(path, error);
  if (error) return FileError("find", path, error.value());
  if (absl::Status status = MakeDirectories(absolute); !status.ok()) return status;

  const fs::path lock_path = absolute / (user + ".lock");
  auto lock = PosixFile::Open(lock_path, O_RDWR | O_CREAT);
  if (!lock.ok()) return lock.status();
  if (flock((*lock)->descriptor(), LOCK_EX | LOCK_NB) == 0) {
    return std::make_unique<PosixDirectory>(absolute, *std::move(lock));
  }
  if (errno != EWOULDBLOCK) return FileError("lock", lock_path);
  return absl::FailedPreconditionError(absl::StrCat(
      "another ", user, " is using ", absolute.string(), ": stop it, or choose another directory"));
}

}  // namespace thermos

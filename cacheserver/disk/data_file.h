// The form that all files of a data directory share: a header, and mostly frames after it.
//
//   header  kind:8 format:u32 disk:u64 number:u64 checksum:u32
//   frame   synced:u64 length:u32 payload_checksum:u32 checksum:u32 payload
//
// A frame's checksum covers the disk, the file's number and the frame's offset too, so that a
// user's bytes never pass for a frame. docs/formats.md has the rest.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "common/base/directory.h"
#include "common/base/fixed.h"
#include "common/base/ids.h"

namespace thermos {

// What is written. Each format adds records to the one before, so one reader serves all.
inline constexpr uint32_t kFileFormat = 4;
inline constexpr size_t kFileHeaderBytes = 32;
inline constexpr size_t kFrameHeaderBytes = 20;

enum class FileKind { kManifest, kLog, kCheckpoint, kBlocks };

struct FileId {
  FileKind kind{};
  DiskId disk{};
  uint64_t number = 0;  // 0 for the manifest.

  // The number in the name of a log, a checkpoint or a block file.
  static std::optional<uint64_t> NumberIn(std::string_view name);

  std::string Name() const;
  std::string Header(uint32_t format = kFileFormat) const;
  // Adds a frame to `out`, which will lie at `out_offset`. The payload is `head` and then `body`.
  // The file is known to be on the disk up to `synced`.
  void AppendFrame(std::string& out, uint64_t out_offset, uint64_t synced, std::string_view head,
                   std::string_view body) const;
};

// An open file whose header is right. Damage is DATA_LOSS, and names the file and the offset.
class DataFile {
 public:
  // Writes the header, and syncs nothing.
  static absl::StatusOr<DataFile> Create(Directory& directory, const FileId& id);
  // An id without a disk takes the file's. A newer format is FAILED_PRECONDITION.
  static absl::StatusOr<DataFile> Open(Directory& directory, FileId id);

  const FileId& id() const { return id_; }
  const std::string& path() const { return path_; }
  File& file() const { return *file_; }

  absl::Status Damage(uint64_t offset, std::string_view what) const;
  // It is damage if the file is shorter than `least_bytes`.
  absl::Status CheckSize(uint64_t least_bytes) const;

 private:
  DataFile(const FileId& id, std::string path, std::unique_ptr<File> file)
      : id_(id), path_(std::move(path)), file_(std::move(file)) {}

  absl::Status CheckHeader();

  FileId id_;
  std::string path_;
  std::unique_ptr<File> file_;
};

// Reads the frames that a file has before `end`.
class FrameReader {
 public:
  struct Frame {
    uint64_t next_offset = 0;
    uint64_t synced = 0;
    std::string_view payload;  // Valid until the next call.
  };

  // For reading straight through.
  static constexpr size_t kReadAheadBytes = size_t{1} << 20;

  FrameReader(DataFile file, uint64_t end) : file_(std::move(file)), end_(end) {}

  const DataFile& file() const { return file_; }
  uint64_t end() const { return end_; }

  absl::StatusOr<Frame> At(uint64_t offset, size_t read_ahead_bytes = kReadAheadBytes);

  // Where the first intact frame after `offset` begins; end() if there is none.
  uint64_t IntactAfter(uint64_t offset);
  // Where the first byte from `offset` on lies that is not zero or cannot be read; or else end().
  uint64_t SkipZeros(uint64_t offset);
  // The first read that has failed, if any. What lies there may well have been intact.
  const absl::Status& read_failure() const { return read_failure_; }

 private:
  absl::StatusOr<std::string_view> Read(uint64_t offset, size_t bytes, size_t read_ahead_bytes);

  DataFile file_;
  uint64_t end_;
  std::string window_;
  uint64_t window_offset_ = 0;
  absl::Status read_failure_;
};

}  // namespace thermos

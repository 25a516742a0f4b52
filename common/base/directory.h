// The file interfaces that logic uses. The simulator supplies its own files, which lose what was
// not synced.
#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"

namespace thermos {

// An open file. Errors name the file and the cause, and RESOURCE_EXHAUSTED means that the disk is
// full. If a Write or Sync fails, anything written since the last successful Sync may be lost, even
// if a later Sync succeeds.
class File {
 public:
  virtual ~File() = default;

  virtual absl::StatusOr<uint64_t> Size() = 0;
  // Fills all of `out`, or fails.
  virtual absl::Status Read(uint64_t offset, std::span<char> out) = 0;
  virtual absl::Status Write(uint64_t offset, std::string_view bytes) = 0;
  virtual absl::Status Truncate(uint64_t size) = 0;
  // Gives the space of a range back, if the file system can.
  virtual void Discard(uint64_t offset, uint64_t size) = 0;
  virtual absl::Status Sync() = 0;
};

// A directory of files. A power cut may undo a Create, Rename or Remove until Sync has returned.
// Thread-safe.
class Directory {
 public:
  virtual ~Directory() = default;

  // The file's full path, for error messages.
  virtual std::string PathOf(const std::string& name) const = 0;

  virtual absl::StatusOr<std::vector<std::string>> List() = 0;
  // NOT_FOUND if there is no such file.
  virtual absl::StatusOr<std::unique_ptr<File>> Open(const std::string& name) = 0;
  // Empties the file if it exists.
  virtual absl::StatusOr<std::unique_ptr<File>> Create(const std::string& name) = 0;
  virtual absl::Status Rename(const std::string& from, const std::string& to) = 0;
  virtual absl::Status Remove(const std::string& name) = 0;
  virtual absl::Status Sync() = 0;

  // Gives the file these contents, durably, by way of NAME.new. After a failure or a power cut it
  // has the old contents or the new.
  absl::Status Replace(const std::string& name, std::string_view bytes);
};

}  // namespace thermos

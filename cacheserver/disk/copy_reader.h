// Reads a copy back from a data directory.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "cacheserver/disk/data_directory.h"

namespace thermos {

// Gives the copy's checkpoint, if it has one, and then its log, as entries of Put, Patch,
// DeleteHot, Hidden and Seal records. Leaves out what is damaged. The copy must have ended, and
// must not be dropped meanwhile. For the checkpoints' thread.
class CopyReader {
 public:
  CopyReader(DataDirectory& disk, const Copy& copy);

  // It needs no earlier copy.
  bool whole() const { return whole_; }
  uint64_t total_bytes() const { return total_bytes_; }

  // Appends about a frame's or an extent's worth. False if there is no more.
  bool Read(LogBuffer& out);

  // These three are final when there is no more.
  const std::optional<LogPosition>& log_start() const { return log_start_; }
  LogPosition log_end() const { return log_end_; }
  // The first thing that was damaged or missing.
  const absl::Status& fault() const { return fault_; }

  // The fault is one of the system, such as a lack of descriptors, so another reader may succeed.
  bool fault_may_pass() const { return absl::IsUnavailable(fault_); }

 private:
  void OpenCheckpoint(const internal::Manifest::Checkpoint& listing);
  void ReadCheckpointFrame(LogBuffer& out);
  void ReadExtent(LogBuffer& out);
  absl::Status ReadBlocks(const Layout& slots);
  absl::Status ReadChanges(const DiskLog::Place& place, LogBuffer& out);
  absl::Status Missing(const std::string& what) const;

  DataDirectory& disk_;
  const Copy copy_;
  bool whole_ = false;
  uint64_t total_bytes_ = 0;

  std::optional<FrameReader> checkpoint_;
  uint64_t checkpoint_offset_ = kFileHeaderBytes;
  std::string_view seals_;  // The rest of a frame of the checkpoint.
  std::optional<DataFile> block_file_;
  std::string blocks_;

  std::vector<DiskLog::Place> places_;
  size_t next_place_ = 0;
  std::optional<FrameReader> log_file_;

  std::optional<LogPosition> log_start_;
  LogPosition log_end_ = 0;
  LogPosition least_log_end_ = 0;
  absl::Status fault_;
};

}  // namespace thermos

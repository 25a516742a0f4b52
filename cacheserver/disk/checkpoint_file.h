// Writing a checkpoint: a file of frames that hold Put records for hot keys, or Seal records for
// cold extents. Such a Seal has no bytes. Its stripes are slots in the partition's block file, in
// which slot n lies at n times the size of a block, and the header takes slot 0.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "cacheserver/disk/copy.h"
#include "cacheserver/disk/manifest.h"
#include "cacheserver/log/record.h"

namespace thermos {

// Where a checkpoint's cold blocks lie.
using StoredExtents = std::map<ExtentId, Layout>;

// By slot, up to the last that is in use.
std::vector<bool> SlotsInUse(const std::vector<const StoredExtents*>& checkpoints);
void ShrinkBlockFile(File& file, const std::vector<bool>& used, size_t block_bytes);

// A checkpoint that the manifest does not list yet. It writes only to slots that no listed
// checkpoint uses, and shares the extents that one has in the same versions. Not thread-safe.
class CheckpointDraft {
 public:
  // `listed` is what the partition's checkpoints have in `block_file`, which is 0 if there is none.
  // They are in the order of their epochs, and must stay until the draft is listed or abandoned.
  CheckpointDraft(Manifest& manifest, const Copy& copy, LogPosition log_start, uint64_t block_file,
                  std::vector<const StoredExtents*> listed);

  const Copy& copy() const { return copy_; }

  // Whether AddExtent can do without the bytes.
  bool HasBlocks(ExtentId id, const Layout& layout) const {
    return FindBlocks(id, layout) != nullptr;
  }

  // Hot keys come first. After a failure the draft is good only for Abandon.
  absl::Status AddHotKeys(std::string_view records);
  absl::Status AddExtent(const SealRecord& seal);
  // The keys are those of `log_end`, once the log up to there has been applied.
  absl::Status Finish(LogPosition log_end);

  // Gives back the space that it has taken.
  void Abandon();

  // After Finish.
  const internal::Manifest::Checkpoint& listing() const { return listing_; }
  uint64_t block_file() const { return block_file_; }
  const StoredExtents& extents() const { return extents_; }

 private:
  const Layout* FindBlocks(ExtentId id, const Layout& layout) const;
  absl::Status WriteFrame(std::string_view records);
  absl::Status WriteSeals();
  absl::Status WriteBlock(std::string_view block, CodedBlock& place);
  absl::Status Pace(size_t written_bytes);
  absl::Status Sync();

  Manifest& manifest_;
  const Copy copy_;
  const size_t block_bytes_;
  internal::Manifest::Checkpoint listing_;
  std::optional<DataFile> file_;
  LogBuffer seals_;
  size_t unsynced_bytes_ = 0;

  const bool makes_block_file_;
  uint64_t block_file_;
  std::optional<DataFile> blocks_;
  const std::vector<const StoredExtents*> listed_;
  const std::vector<bool> used_slots_;
  size_t next_slot_ = 1;
  StoredExtents extents_;
};

}  // namespace thermos

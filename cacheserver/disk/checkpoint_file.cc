#include "cacheserver/disk/checkpoint_file.h"

#include <glog/logging.h>

#include <algorithm>
#include <utility>

#include "cacheserver/stripe/checksum.h"
#include "common/base/limits.h"

namespace thermos {
namespace {

// A sync of the log may have to wait for what other files have yet to write.
constexpr size_t kBytesPerSync = 4 * kMiB;
constexpr size_t kSealBytesPerFrame = 64 * kKiB;

}  // namespace

std::vector<bool> SlotsInUse(const std::vector<const StoredExtents*>& checkpoints) {
  std::vector<bool> used = {true};
  for (const StoredExtents* extents : checkpoints) {
    for (const auto& [id, layout] : *extents) {
      for (const CodedBlock& block : layout) {
        used.resize(std::max<size_t>(used.size(), size_t{Raw(block.stripe)} + 1));
        used[Raw(block.stripe)] = true;
      }
    }
  }
  return used;
}

// Free slots are soon used again, so their space goes back only at the end or if they are many.
void ShrinkBlockFile(File& file, const std::vector<bool>& used, size_t block_bytes) {
  const absl::StatusOr<uint64_t> size = file.Size();
  if (size.ok() && *size > used.size() * block_bytes) {
    file.Truncate(used.size() * block_bytes).IgnoreError();
  }
  if (2 * std::count(used.begin(), used.end(), true) > std::ssize(used)) return;
  for (auto gap = used.begin(); (gap = std::find(gap, used.end(), false)) != used.end();) {
    const auto end = std::find(gap, used.end(), true);
    file.Discard((gap - used.begin()) * block_bytes, (end - gap) * block_bytes);
    gap = end;
  }
}

CheckpointDraft::CheckpointDraft(Manifest& manifest, const Copy& copy, LogPosition log_start,
                                 uint64_t block_file, std::vector<const StoredExtents*> listed)
    : manifest_(manifest),
      copy_(copy),
      block_bytes_(manifest.contents()->block_bytes()),
      makes_block_file_(block_file == 0),
      block_file_(block_file),
      listed_(std::move(listed)),
      used_slots_(SlotsInUse(listed_)) {
  listing_.set_number(manifest.NewFile(FileKind::kCheckpoint).number);
  listing_.set_bytes(kFileHeaderBytes);
  listing_.set_log_start(log_start);
}

// Only the newest checkpoint is sure to be about the present block file.
const Layout* CheckpointDraft::FindBlocks(ExtentId id, const Layout& layout) const {
  if (listed_.empty() || !listed_.back()->contains(id)) return nullptr;
  const Layout& slots = listed_.back()->at(id);
  const auto contents = [](const CodedBlock& block) {
    return std::pair(block.checksum, block.version);
  };
  return std::ranges::equal(slots, layout, {}, contents, contents) ? &slots : nullptr;
}

absl::Status CheckpointDraft::AddHotKeys(std::string_view records) { return WriteFrame(records); }

absl::Status CheckpointDraft::AddExtent(const SealRecord& seal) {
  const Layout* const found = FindBlocks(seal.extent, seal.layout);
  Layout& slots = extents_[seal.extent] = found != nullptr ? *found : seal.layout;
  for (size_t i = 0; found == nullptr && i < slots.size(); ++i) {
    absl::Status status = WriteBlock(seal.bytes.substr(i * block_bytes_, block_bytes_), slots[i]);
    if (!status.ok()) return status;
  }
  EntryWriter(seals_).Write(SealRecord{.extent = seal.extent, .layout = slots, .dead = seal.dead});
  return seals_.end() - seals_.start() < kSealBytesPerFrame ? absl::OkStatus() : WriteSeals();
}

absl::Status CheckpointDraft::WriteSeals() {
  std::string records;
  std::string_view entries = seals_.From(seals_.start());
  while (const std::optional<std::string_view> entry = TakeEntry(entries)) records.append(*entry);
  seals_ = LogBuffer();
  return WriteFrame(records);
}

absl::Status CheckpointDraft::WriteFrame(std::string_view records) {
  if (!file_) {
    absl::StatusOr<DataFile> made = DataFile::Create(
        manifest_.directory(), manifest_.IdOf(FileKind::kCheckpoint, listing_.number()));
    if (!made.ok()) return made.status();
    file_ = *std::move(made);
  }
  if (records.empty()) return absl::OkStatus();
  std::string frame;
  const uint64_t offset = listing_.bytes();
  file_->id().AppendFrame(frame, offset, 0, {}, records);
  listing_.set_bytes(offset + frame.size());
  absl::Status status = file_->file().Write(offset, frame);
  return status.ok() ? Pace(frame.size()) : status;
}

absl::Status CheckpointDraft::WriteBlock(std::string_view block, CodedBlock& place) {
  CHECK_EQ(Checksum(block), place.checksum) << "cold memory has changed; the machine is faulty";
  if (!blocks_) {
    if (makes_block_file_) block_file_ = manifest_.NewFile(FileKind::kBlocks).number;
    const FileId id = manifest_.IdOf(FileKind::kBlocks, block_file_);
    absl::StatusOr<DataFile> opened = makes_block_file_
                                          ? DataFile::Create(manifest_.directory(), id)
                                          : DataFile::Open(manifest_.directory(), id);
    if (!opened.ok()) return opened.status();
    blocks_ = *std::move(opened);
  }
  while (next_slot_ < used_slots_.size() && used_slots_[next_slot_]) ++next_slot_;
  place.stripe = static_cast<StripeNumber>(next_slot_);
  absl::Status status = blocks_->file().Write(next_slot_++ * block_bytes_, block);
  return status.ok() ? Pace(block.size()) : status;
}

absl::Status CheckpointDraft::Pace(size_t written_bytes) {
  unsynced_bytes_ += written_bytes;
  return unsynced_bytes_ < kBytesPerSync ? absl::OkStatus() : Sync();
}

absl::Status CheckpointDraft::Sync() {
  unsynced_bytes_ = 0;
  absl::Status status = file_ ? file_->file().Sync() : absl::OkStatus();
  return status.ok() && blocks_ ? blocks_->file().Sync() : status;
}

absl::Status CheckpointDraft::Finish(LogPosition log_end) {
  listing_.set_log_end(log_end);
  absl::Status status = WriteSeals();
  if (status.ok()) status = Sync();
  file_.reset();
  blocks_.reset();
  return status;
}

// The next start removes what cannot be removed now.
void CheckpointDraft::Abandon() {
  Directory& directory = manifest_.directory();
  directory.Remove(manifest_.IdOf(FileKind::kCheckpoint, listing_.number()).Name()).IgnoreError();
  if (block_file_ == 0) return;
  const FileId id = manifest_.IdOf(FileKind::kBlocks, block_file_);
  if (makes_block_file_) {
    directory.Remove(id.Name()).IgnoreError();
  } else if (const absl::StatusOr<DataFile> blocks = DataFile::Open(directory, id); blocks.ok()) {
    ShrinkBlockFile(blocks->file(), used_slots_, block_bytes_);
  }
}

}  // namespace thermos

#include "cacheserver/disk/checkpoints.h"

#include <algorithm>
#include <utility>

namespace thermos {
namespace {

const internal::Manifest::Partition& ListingOf(const internal::Manifest& manifest, PartitionId id) {
  const auto found = manifest.partitions().find(Raw(id));
  return found == manifest.partitions().end() ? internal::Manifest::Partition::default_instance()
                                              : found->second;
}

}  // namespace

absl::Status Checkpoints::Load() {
  const std::shared_ptr<const internal::Manifest> listed = manifest_.contents();
  for (const auto& [id, partition] : listed->partitions()) {
    for (const auto& [epoch, listing] : partition.checkpoints()) {
      extents_[{PartitionId{id}, Epoch{epoch}}] = {};
    }
  }
  absl::Status first_damage;
  for (auto& [copy, extents] : extents_) {
    absl::Status status = LoadOne(*Find(copy), extents);
    if (&extents == ExtentsOf(copy.partition).back()) status.Update(CheckBlockFile(copy.partition));
    if (absl::IsFailedPrecondition(status)) return status;
    first_damage.Update(status);
  }
  return first_damage;
}

absl::Status Checkpoints::LoadOne(const internal::Manifest::Checkpoint& listing,
                                  StoredExtents& extents) {
  absl::StatusOr<DataFile> file = DataFile::Open(
      manifest_.directory(), manifest_.IdOf(FileKind::kCheckpoint, listing.number()));
  if (!file.ok()) return file.status();
  FrameReader reader(*std::move(file), listing.bytes());
  absl::Status damage;
  for (uint64_t offset = kFileHeaderBytes; offset < reader.end();) {
    const absl::StatusOr<FrameReader::Frame> frame = reader.At(offset);
    damage.Update(frame.status());
    for (std::string_view records = frame.ok() ? frame->payload : ""; !records.empty();) {
      const std::optional<Record> record = TakeRecord(records);
      const auto* const seal = record ? std::get_if<SealRecord>(&*record) : nullptr;
      if (seal == nullptr) break;  // A frame of hot keys.
      extents[seal->extent] = seal->layout;
    }
    offset = frame.ok() ? frame->next_offset : reader.IntactAfter(offset);
  }
  return damage;
}

// Only the newest checkpoint is sure to be about the present block file.
absl::Status Checkpoints::CheckBlockFile(PartitionId partition) const {
  const uint64_t number = BlockFileOf(partition);
  if (number == 0) return absl::OkStatus();
  const absl::StatusOr<DataFile> file =
      DataFile::Open(manifest_.directory(), manifest_.IdOf(FileKind::kBlocks, number));
  if (!file.ok()) return file.status();
  const size_t slots = SlotsInUse({ExtentsOf(partition).back()}).size();
  return file->CheckSize(slots > 1 ? slots * manifest_.contents()->block_bytes() : 0);
}

std::optional<internal::Manifest::Checkpoint> Checkpoints::Find(const Copy& copy) const {
  const std::shared_ptr<const internal::Manifest> listed = manifest_.contents();
  const auto& checkpoints = ListingOf(*listed, copy.partition).checkpoints();
  const auto found = checkpoints.find(Raw(copy.epoch));
  return found == checkpoints.end() ? std::nullopt : std::optional(found->second);
}

uint64_t Checkpoints::BlockFileOf(PartitionId partition) const {
  return ListingOf(*manifest_.contents(), partition).block_file();
}

bool Checkpoints::IsDropped(const Copy& copy) const {
  return Raw(copy.epoch) <= ListingOf(*manifest_.contents(), copy.partition).dropped_epoch();
}

uint64_t Checkpoints::BytesOf(const Copy& copy) const {
  const auto extents = extents_.find(copy);
  if (extents == extents_.end()) return 0;
  uint64_t blocks = 0;
  for (const auto& [id, layout] : extents->second) blocks += layout.size();
  return Find(copy)->bytes() + blocks * manifest_.contents()->block_bytes();
}

uint64_t Checkpoints::bytes() const {
  uint64_t bytes = 0;
  for (const auto& [copy, extents] : extents_) bytes += BytesOf(copy);
  return bytes;
}

std::set<Copy> Checkpoints::Copies() const {
  std::set<Copy> copies;
  for (const auto& [copy, extents] : extents_) copies.insert(copy);
  return copies;
}

std::vector<const StoredExtents*> Checkpoints::ExtentsOf(PartitionId partition) const {
  std::vector<const StoredExtents*> found;
  for (auto each = extents_.lower_bound({partition, Epoch::kNone});
       each != extents_.end() && each->first.partition == partition; ++each) {
    found.push_back(&each->second);
  }
  return found;
}

std::unique_ptr<CheckpointDraft> Checkpoints::Begin(const Copy& copy, LogPosition log_start) {
  const uint64_t block_file =
      absl::IsDataLoss(CheckBlockFile(copy.partition)) ? 0 : BlockFileOf(copy.partition);
  return std::make_unique<CheckpointDraft>(
      manifest_, copy, log_start, block_file,
      block_file != 0 ? ExtentsOf(copy.partition) : std::vector<const StoredExtents*>());
}

absl::Status Checkpoints::List(std::span<const CheckpointDraft* const> drafts) {
  const std::shared_ptr<const internal::Manifest> before = manifest_.contents();
  absl::Status status = manifest_.Update([&](internal::Manifest& manifest) {
    for (const CheckpointDraft* draft : drafts) {
      auto& partition = (*manifest.mutable_partitions())[Raw(draft->copy().partition)];
      (*partition.mutable_checkpoints())[Raw(draft->copy().epoch)] = draft->listing();
      partition.set_block_file(draft->block_file());
    }
  });
  if (!status.ok()) return status;
  for (const CheckpointDraft* draft : drafts) {
    extents_[draft->copy()] = draft->extents();
    Tidy(draft->copy().partition, *before);
  }
  return absl::OkStatus();
}

absl::Status Checkpoints::Drop(const std::set<Copy>& copies) {
  const std::shared_ptr<const internal::Manifest> before = manifest_.contents();
  absl::Status status = manifest_.Update([&](internal::Manifest& manifest) {
    for (const Copy& copy : copies) {
      auto& partition = (*manifest.mutable_partitions())[Raw(copy.partition)];
      partition.set_dropped_epoch(std::max(partition.dropped_epoch(), Raw(copy.epoch)));
      for (const auto& [epoch, listing] : ListingOf(*before, copy.partition).checkpoints()) {
        if (epoch <= Raw(copy.epoch)) partition.mutable_checkpoints()->erase(epoch);
      }
      if (partition.checkpoints().empty()) partition.clear_block_file();
    }
  });
  if (!status.ok()) return status;
  std::erase_if(extents_, [this](const auto& each) { return IsDropped(each.first); });
  for (const Copy& copy : copies) Tidy(copy.partition, *before);
  return absl::OkStatus();
}

// Frees what the partition had `before` and has no more. The next start removes what stays.
void Checkpoints::Tidy(PartitionId partition, const internal::Manifest& before) {
  Directory& directory = manifest_.directory();
  const internal::Manifest::Partition& was = ListingOf(before, partition);
  std::set<std::string> unlisted;
  for (const auto& [epoch, listing] : was.checkpoints()) {
    const std::optional<internal::Manifest::Checkpoint> now = Find({partition, Epoch{epoch}});
    if (now && now->number() == listing.number()) continue;
    unlisted.insert(manifest_.IdOf(FileKind::kCheckpoint, listing.number()).Name());
  }
  const FileId blocks = manifest_.IdOf(FileKind::kBlocks, was.block_file());
  if (blocks.number != 0 && blocks.number != BlockFileOf(partition)) {
    unlisted.insert(blocks.Name());
  } else if (blocks.number != 0) {
    if (const absl::StatusOr<DataFile> file = DataFile::Open(directory, blocks); file.ok()) {
      ShrinkBlockFile(file->file(), SlotsInUse(ExtentsOf(partition)), before.block_bytes());
    }
  }
  for (const std::string& name : unlisted) directory.Remove(name).IgnoreError();
}

}  // namespace thermos

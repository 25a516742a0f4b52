#include "cacheserver/disk/copy_reader.h"

#include <utility>

#include "absl/strings/str_cat.h"
#include "cacheserver/stripe/checksum.h"

namespace thermos {

CopyReader::CopyReader(DataDirectory& disk, const Copy& copy) : disk_(disk), copy_(copy) {
  if (disk.checkpoints().IsDropped(copy)) {
    fault_ = Missing("it was removed under a newer map than the master has");
    return;
  }
  const std::optional<internal::Manifest::Checkpoint> listing = disk.checkpoints().Find(copy);
  whole_ = listing || copy.epoch == Epoch::kFirst;
  if (whole_) log_start_ = 0;
  if (listing) OpenCheckpoint(*listing);

  places_ = disk.log().Locate(copy, fault_);
  std::erase_if(places_, [this](const DiskLog::Place& place) { return place.to <= log_end_; });
  total_bytes_ = disk.checkpoints().BytesOf(copy);
  for (const DiskLog::Place& place : places_) total_bytes_ += place.bytes;
}

void CopyReader::OpenCheckpoint(const internal::Manifest::Checkpoint& listing) {
  log_start_ = log_end_ = listing.log_start();
  least_log_end_ = listing.log_end();
  Manifest& manifest = disk_.manifest();
  absl::StatusOr<DataFile> file =
      DataFile::Open(manifest.directory(), manifest.IdOf(FileKind::kCheckpoint, listing.number()));
  fault_.Update(file.status());
  if (file.ok()) checkpoint_.emplace(*std::move(file), listing.bytes());

  const uint64_t number = disk_.checkpoints().BlockFileOf(copy_.partition);
  if (number == 0) return;
  file = DataFile::Open(manifest.directory(), manifest.IdOf(FileKind::kBlocks, number));
  fault_.Update(file.status());
  if (file.ok()) block_file_ = *std::move(file);
}

bool CopyReader::Read(LogBuffer& out) {
  if (!seals_.empty()) {
    ReadExtent(out);
  } else if (checkpoint_ && checkpoint_offset_ < checkpoint_->end()) {
    ReadCheckpointFrame(out);
  } else if (next_place_ < places_.size()) {
    fault_.Update(ReadChanges(places_[next_place_++], out));
  } else {
    if (log_end_ < least_log_end_) fault_.Update(Missing("its log ends before its checkpoint"));
    checkpoint_.reset();
    block_file_.reset();
    log_file_.reset();
    return false;
  }
  return true;
}

void CopyReader::ReadCheckpointFrame(LogBuffer& out) {
  const absl::StatusOr<FrameReader::Frame> frame = checkpoint_->At(checkpoint_offset_);
  if (!frame.ok()) {
    fault_.Update(frame.status());
    checkpoint_offset_ = checkpoint_->IntactAfter(checkpoint_offset_);
    return;
  }
  checkpoint_offset_ = frame->next_offset;
  std::string_view records = frame->payload;
  const std::optional<Record> first = TakeRecord(records);
  if (first && std::holds_alternative<SealRecord>(*first)) {
    seals_ = frame->payload;
  } else {
    EntryWriter(out).WriteRecords(frame->payload);
  }
}

void CopyReader::ReadExtent(LogBuffer& out) {
  std::optional<Record> record = TakeRecord(seals_);
  auto* const seal = record ? std::get_if<SealRecord>(&*record) : nullptr;
  if (seal == nullptr) {
    fault_.Update(checkpoint_->file().Damage(checkpoint_offset_, "the record before is malformed"));
    seals_ = {};
    return;
  }
  const absl::Status status = ReadBlocks(seal->layout);
  fault_.Update(status);
  seal->bytes = blocks_;
  if (status.ok()) EntryWriter(out).Write(*seal);
}

absl::Status CopyReader::ReadBlocks(const Layout& slots) {
  if (!block_file_) return Missing("there is no file for its cold blocks");
  const size_t block_bytes = disk_.manifest().contents()->block_bytes();
  blocks_.resize(slots.size() * block_bytes);
  for (size_t i = 0; i < slots.size(); ++i) {
    const std::span<char> block = std::span(blocks_).subspan(i * block_bytes, block_bytes);
    const uint64_t offset = Raw(slots[i].stripe) * block_bytes;
    if (absl::Status status = block_file_->file().Read(offset, block); !status.ok()) return status;
    if (Checksum({block.data(), block.size()}) != slots[i].checksum) {
      return block_file_->Damage(offset, "a block fails its checksum");
    }
  }
  return absl::OkStatus();
}

absl::Status CopyReader::ReadChanges(const DiskLog::Place& place, LogBuffer& out) {
  if (!log_file_ || log_file_->file().id().number != place.file) {
    absl::StatusOr<FrameReader> opened = disk_.log().OpenFile(place.file);
    if (!opened.ok()) return opened.status();
    log_file_ = *std::move(opened);
  }
  const absl::StatusOr<FrameReader::Frame> frame = log_file_->At(place.offset, place.bytes);
  if (!frame.ok()) return frame.status();
  const std::optional<Changes> changes = Changes::Parse(frame->payload);
  if (!changes) return log_file_->file().Damage(place.offset, "a record is malformed");

  EntryWriter(out).WriteRecords(changes->records);
  if (!log_start_) log_start_ = log_end_ = changes->from;
  const bool follows = changes->from <= std::exchange(log_end_, changes->to);
  return follows ? absl::OkStatus()
                 : log_file_->file().Damage(place.offset, "the records before this are missing");
}

absl::Status CopyReader::Missing(const std::string& what) const {
  return absl::DataLossError(absl::StrCat(disk_.manifest().directory().PathOf(""),
                                          " lacks some of epoch ", Raw(copy_.epoch),
                                          " of partition ", Raw(copy_.partition), ": ", what));
}

}  // namespace thermos

// Reading the disk log.
#include <algorithm>
#include <utility>

#include "cacheserver/disk/disk_log.h"

namespace thermos {
namespace {

constexpr size_t kChangesHeadBytes = sizeof(Copy) + 2 * sizeof(LogPosition);
static_assert(kChangesHeadBytes == 24);

// Each write follows the sync of the one before. So a bad frame can be a tear only if no later one
// says that it had been synced.
bool IsTornFrom(FrameReader& reader, uint64_t bad_offset) {
  for (uint64_t offset = reader.IntactAfter(bad_offset); offset < reader.end();) {
    const absl::StatusOr<FrameReader::Frame> frame = reader.At(offset);
    if (frame.ok() && frame->synced > bad_offset) return false;
    offset = frame.ok() ? frame->next_offset : reader.IntactAfter(offset);
  }
  return reader.read_failure().ok();
}

struct Walked {
  uint64_t end = 0;  // Before the tear, if there is one.
  absl::Status damage;
};

Walked WalkLog(FrameReader& reader, bool may_be_torn,
               absl::FunctionRef<void(const Copy&, const DiskLog::Place&)> visit) {
  Walked walked{reader.end()};
  for (uint64_t offset = kFileHeaderBytes; offset < reader.end();) {
    const absl::StatusOr<FrameReader::Frame> frame = reader.At(offset);
    if (!frame.ok() && may_be_torn && IsTornFrom(reader, offset)) return {offset, walked.damage};
    const std::optional<Changes> changes =
        frame.ok() ? Changes::Parse(frame->payload) : std::nullopt;
    if (changes) {
      visit(changes->copy,
            {reader.file().id().number, offset, frame->next_offset - offset, changes->to});
      offset = frame->next_offset;
    } else {
      walked.damage.Update(frame.status());
      walked.damage.Update(reader.file().Damage(offset, "a record is malformed"));
      offset = reader.IntactAfter(offset);
    }
  }
  return walked;
}

}  // namespace

std::optional<Changes> Changes::Parse(std::string_view payload) {
  if (payload.size() < kChangesHeadBytes) return std::nullopt;
  return Changes{{TakeFixed<PartitionId>(payload), TakeFixed<Epoch>(payload)},
                 TakeFixed<LogPosition>(payload),
                 TakeFixed<LogPosition>(payload),
                 payload};
}

absl::Status DiskLog::Load() {
  const std::shared_ptr<const internal::Manifest> listed = manifest_.contents();
  absl::Status first_damage;
  for (const internal::Manifest::LogFile& each : listed->log_files()) {
    LogFile& file = files_[each.number()];
    file.sealed = each.bytes() != 0 || &each != &*listed->log_files().rbegin();
    file.damage = LoadFile(each, file);
    if (absl::IsFailedPrecondition(file.damage)) return file.damage;
    first_damage.Update(file.damage);
  }
  return first_damage;
}

absl::Status DiskLog::LoadFile(const internal::Manifest::LogFile& listed, LogFile& file) {
  const bool has_size = listed.bytes() != 0;
  absl::StatusOr<DataFile> opened =
      DataFile::Open(manifest_.directory(), manifest_.IdOf(FileKind::kLog, listed.number()));
  if (!opened.ok()) return opened.status();
  const absl::StatusOr<uint64_t> size = opened->file().Size();
  if (!size.ok()) return size.status();

  FrameReader reader(*std::move(opened), has_size ? std::min(*size, listed.bytes()) : *size);
  Walked walked = WalkLog(reader, !has_size, [&](const Copy& copy, const Place& place) {
    file.ends[copy] = place.to;
    loaded_places_[copy].push_back(place);
  });
  file.bytes = walked.end;
  if (!file.sealed) written_ = synced_ = walked.end;
  if (*size < listed.bytes()) walked.damage.Update(reader.file().Damage(*size, "it is cut short"));
  return walked.damage;
}

absl::StatusOr<bool> DiskLog::CutTornEnd() {
  if (files_.empty() || files_.rbegin()->second.sealed) return false;
  const auto& [number, file] = *files_.rbegin();
  if (!file.damage.ok()) return false;  // It is left as it is, and the next Append begins another.
  absl::StatusOr<DataFile> opened =
      DataFile::Open(manifest_.directory(), manifest_.IdOf(FileKind::kLog, number));
  if (!opened.ok()) return opened.status();
  const absl::StatusOr<uint64_t> size = opened->file().Size();
  if (!size.ok()) return size.status();
  std::string rest(std::min<uint64_t>(*size - synced_, ahead_bytes_ + 1), '\0');
  if (absl::Status status = opened->file().Read(synced_, rest); !status.ok()) return status;
  const bool torn = rest.size() > ahead_bytes_ || rest.find_first_not_of('\0') != std::string::npos;
  last_ = *std::move(opened);
  // Even if nothing is torn: what the last run wrote, or cut off, may not have been synced.
  absl::Status status = last_->file().Truncate(torn ? synced_ : *size);
  if (status.ok()) status = last_->file().Sync();
  if (!status.ok()) return status;
  return torn;
}

absl::StatusOr<FrameReader> DiskLog::OpenFile(uint64_t number) const {
  absl::StatusOr<DataFile> opened =
      DataFile::Open(manifest_.directory(), manifest_.IdOf(FileKind::kLog, number));
  if (!opened.ok()) return opened.status();
  const std::lock_guard lock(mutex_);
  return FrameReader(*std::move(opened), files_.at(number).bytes);
}

std::vector<DiskLog::Place> DiskLog::Locate(const Copy& copy, absl::Status& damage) {
  std::vector<uint64_t> numbers;
  {
    const std::lock_guard lock(mutex_);
    for (const auto& [number, file] : files_) {
      damage.Update(file.damage);
      if (file.ends.contains(copy)) numbers.push_back(number);
    }
  }
  if (const auto loaded = loaded_places_.find(copy); loaded != loaded_places_.end()) {
    return loaded->second;
  }
  std::vector<Place> places;
  const auto note = [&](const Copy& found, const Place& place) {
    if (found == copy) places.push_back(place);
  };
  for (const uint64_t number : numbers) {
    absl::StatusOr<FrameReader> reader = OpenFile(number);
    damage.Update(reader.ok() ? WalkLog(*reader, /*may_be_torn=*/false, note).damage
                              : reader.status());
  }
  return places;
}

}  // namespace thermos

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

// There can be no tear before `synced_bytes`.
Walked WalkLog(FrameReader& reader, uint64_t synced_bytes,
               absl::FunctionRef<void(const Copy&, const DiskLog::Place&)> visit) {
  Walked walked{reader.end()};
  for (uint64_t offset = kFileHeaderBytes; offset < reader.end();) {
    const absl::StatusOr<FrameReader::Frame> frame = reader.At(offset);
    if (!frame.ok() && offset >= synced_bytes && IsTornFrom(reader, offset)) {
      return {offset, walked.damage};
    }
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
  absl::Status damage = opened->CheckSize(
      has_size ? listed.bytes() : std::max(listed.reserved_bytes(), listed.synced_bytes()));

  FrameReader reader(*std::move(opened), has_size ? std::min(*size, listed.bytes()) : *size);
  const uint64_t synced_bytes = has_size ? listed.bytes() : listed.synced_bytes();
  const Walked walked = WalkLog(reader, synced_bytes, [&](const Copy& copy, const Place& place) {
    file.ends[copy] = place.to;
    loaded_places_[copy].push_back(place);
  });
  file.bytes = walked.end;
  damage.Update(walked.damage);
  found_torn_end_ |= damage.ok() && reader.SkipZeros(walked.end) < reader.end();
  return damage;
}

absl::Status DiskLog::SyncLoaded() {
  const std::optional<uint64_t> number = UnsealedFile();
  if (!number) return absl::OkStatus();
  const absl::StatusOr<DataFile> opened =
      DataFile::Open(manifest_.directory(), manifest_.IdOf(FileKind::kLog, *number));
  return opened.ok() ? opened->file().Sync() : opened.status();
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
    damage.Update(reader.ok() ? WalkLog(*reader, reader->end(), note).damage : reader.status());
  }
  return places;
}

}  // namespace thermos

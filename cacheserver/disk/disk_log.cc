// Writing the disk log, and removing its files. disk_log_reading.cc reads it.
#include "cacheserver/disk/disk_log.h"

#include <algorithm>
#include <utility>

#include "common/base/limits.h"

namespace thermos {
namespace {

// Gathered for one write.
constexpr size_t kLogWriteBytes = 256 * kKiB;

// For fewer and larger syncs, to write the file twice would cost more than it saves.
constexpr size_t kLeastSyncsPerZeroing = 8;

// A file reserves this many times what it needs. To reserve more later takes four syncs, so the
// write that fills a file should fit as well.
constexpr uint64_t kReserveFactor = 2;

}  // namespace

absl::Status DiskLog::Append(const Changes& changes) {
  if (unsynced_ends_.empty()) {
    if (absl::Status status = MakeRoom(); !status.ok()) return status;
  }
  std::string head;
  AppendFixed(head, changes.copy.partition, changes.copy.epoch, changes.from, changes.to);
  last_->id().AppendFrame(unwritten_, written_, synced_, head, changes.records);
  unsynced_ends_[changes.copy] = changes.to;
  return unwritten_.size() < kLogWriteBytes ? absl::OkStatus() : Flush();
}

absl::Status DiskLog::Reserve(uint64_t bytes) {
  absl::Status status = last_->file().Truncate(bytes);
  if (status.ok()) status = last_->file().Sync();
  if (!status.ok()) return status;
  status = manifest_.Update([bytes](internal::Manifest& manifest) {
    manifest.mutable_log_files()->rbegin()->set_reserved_bytes(bytes);
  });
  if (status.ok()) reserved_ = bytes;
  return status;
}

absl::Status DiskLog::Flush() {
  const uint64_t end = written_ + unwritten_.size();
  absl::Status status = end > reserved_ ? Reserve(kReserveFactor * end) : absl::OkStatus();
  if (status.ok()) status = last_->file().Write(written_, unwritten_);
  if (!status.ok()) return Fail(std::move(status));
  written_ = end;
  unwritten_.clear();
  if (unwritten_.capacity() > 4 * kLogWriteBytes) unwritten_.shrink_to_fit();
  return absl::OkStatus();
}

// A sync that fills a hole has to store the new blocks' places too, which takes half as long again.
// That matters where syncs are small and so many.
absl::Status DiskLog::WriteZerosAhead() {
  if (written_ < zeros_end_ || written_ - synced_ > ahead_bytes_ / kLeastSyncsPerZeroing) {
    return absl::OkStatus();
  }
  zeros_end_ = std::min(written_ + ahead_bytes_, reserved_);
  absl::Status status = last_->file().Write(written_, std::string(zeros_end_ - written_, '\0'));
  return status.ok() || absl::IsResourceExhausted(status) ? absl::OkStatus()
                                                          : Fail(std::move(status));
}

absl::Status DiskLog::Sync() {
  if (unsynced_ends_.empty()) return last_ ? absl::OkStatus() : Close();
  absl::Status flushed = Flush();
  if (flushed.ok()) flushed = WriteZerosAhead();
  if (!flushed.ok()) return flushed;
  if (absl::Status status = last_->file().Sync(); !status.ok()) return Fail(std::move(status));
  synced_ = written_;
  const std::lock_guard lock(mutex_);
  LogFile& file = files_.at(last_->id().number);
  file.bytes = synced_;
  for (const auto& [copy, end] : std::exchange(unsynced_ends_, {})) file.ends[copy] = end;
  return absl::OkStatus();
}

// The system may drop the pages of a failed sync and report the next as good. So they are written
// again, to another file. Should the process end before this one is sealed, the zeros keep the next
// run from reading what only the system's cache has.
absl::Status DiskLog::Fail(absl::Status status) {
  last_->file().Write(synced_, std::string(kFrameHeaderBytes, '\0')).IgnoreError();
  last_->file().Discard(synced_, reserved_ - synced_);
  last_.reset();
  unwritten_ = std::string();
  unsynced_ends_.clear();
  return status;
}

absl::Status DiskLog::MakeRoom() {
  if (last_ && synced_ < file_bytes_) return absl::OkStatus();
  reserved_ = kReserveFactor * file_bytes_;
  if (!next_) {
    if (!next_id_) next_id_ = manifest_.NewFile(FileKind::kLog);
    absl::StatusOr<DataFile> made = DataFile::Create(manifest_.directory(), *next_id_);
    if (!made.ok()) return made.status();
    absl::Status status = made->file().Truncate(reserved_);
    if (status.ok()) status = made->file().Sync();
    if (!status.ok()) return status;
    next_ = *std::move(made);
  }
  if (absl::Status status = Seal(&*next_); !status.ok()) return status;
  last_ = std::exchange(next_, std::nullopt);
  next_id_.reset();
  written_ = synced_ = kFileHeaderBytes;
  zeros_end_ = 0;
  return absl::OkStatus();
}

absl::Status DiskLog::Close() { return UnsealedFile() ? Seal(nullptr) : absl::OkStatus(); }

// A last file that was damaged or missing gets no size, which would hide the rest of it should the
// sound one be put back.
absl::Status DiskLog::Seal(const DataFile* successor) {
  last_.reset();
  std::map<uint64_t, uint64_t> sizes;
  absl::Status status = manifest_.Update([&](internal::Manifest& manifest) {
    const std::lock_guard lock(mutex_);
    for (internal::Manifest::LogFile& listed : *manifest.mutable_log_files()) {
      const LogFile& file = files_.at(listed.number());
      if (listed.bytes() != 0 || !file.damage.ok()) continue;
      listed.set_bytes(sizes[listed.number()] = file.bytes);
      listed.clear_reserved_bytes();
      listed.clear_synced_bytes();
    }
    if (successor == nullptr) return;
    internal::Manifest::LogFile& listed = *manifest.add_log_files();
    listed.set_number(successor->id().number);
    listed.set_reserved_bytes(reserved_);
  });
  if (!status.ok()) return status;
  // This only gives space back: nothing reads a file beyond its listed size.
  for (const auto& [number, bytes] : sizes) {
    const auto file = manifest_.directory().Open(manifest_.IdOf(FileKind::kLog, number).Name());
    if (file.ok()) (*file)->Truncate(bytes).IgnoreError();
  }
  const std::lock_guard lock(mutex_);
  if (!files_.empty()) files_.rbegin()->second.sealed = true;
  if (successor != nullptr) files_[successor->id().number].sealed = false;
  return absl::OkStatus();
}

std::optional<uint64_t> DiskLog::UnsealedFile() const {
  const std::lock_guard lock(mutex_);
  if (files_.empty()) return std::nullopt;
  const auto& [number, file] = *files_.rbegin();
  return !file.sealed && file.damage.ok() ? std::optional(number) : std::nullopt;
}

uint64_t DiskLog::SyncedBytesOf(const internal::Manifest::LogFile& listed) const {
  const std::lock_guard lock(mutex_);
  const auto file = files_.find(listed.number());
  const bool grows = listed.bytes() == 0 && file != files_.end() && file->second.damage.ok() &&
                     !file->second.ends.empty();
  return grows ? file->second.bytes : listed.synced_bytes();
}

bool DiskLog::has_unlisted_bytes() const {
  const std::shared_ptr<const internal::Manifest> manifest = manifest_.contents();
  return std::ranges::any_of(manifest->log_files(), [this](const auto& listed) {
    return SyncedBytesOf(listed) != listed.synced_bytes();
  });
}

absl::Status DiskLog::ListSyncedBytes() {
  return manifest_.Update([this](internal::Manifest& manifest) {
    for (internal::Manifest::LogFile& listed : *manifest.mutable_log_files()) {
      listed.set_synced_bytes(SyncedBytesOf(listed));
    }
  });
}

uint64_t DiskLog::bytes() const {
  const std::lock_guard lock(mutex_);
  uint64_t bytes = 0;
  for (const auto& [number, file] : files_) bytes += file.bytes;
  return bytes;
}

std::set<Copy> DiskLog::Copies() const {
  const std::lock_guard lock(mutex_);
  std::set<Copy> copies;
  for (const auto& [number, file] : files_) {
    for (const auto& [copy, end] : file.ends) copies.insert(copy);
  }
  return copies;
}

uint64_t DiskLog::BytesSince(const Copy& copy, LogPosition position) const {
  const std::lock_guard lock(mutex_);
  uint64_t bytes = 0;
  for (const auto& [number, file] : files_) {
    const auto end = file.ends.find(copy);
    if (bytes > 0 || (end != file.ends.end() && end->second > position)) bytes += file.bytes;
  }
  return bytes;
}

absl::Status DiskLog::Collect(absl::FunctionRef<LogPosition(const Copy&)> needed_after,
                              bool keep_damaged) {
  std::erase_if(loaded_places_, [&](const auto& each) {
    return needed_after(each.first) >= each.second.back().to;
  });
  std::set<uint64_t> unneeded;
  {
    const std::lock_guard lock(mutex_);
    const auto needs = [&](const auto& end) { return end.second > needed_after(end.first); };
    for (const auto& [number, file] : files_) {
      const bool kept = !file.sealed || (keep_damaged && !file.damage.ok());
      if (!kept && std::ranges::none_of(file.ends, needs)) unneeded.insert(number);
    }
  }
  if (unneeded.empty()) return absl::OkStatus();

  absl::Status status = manifest_.Update([&](internal::Manifest& manifest) {
    auto& files = *manifest.mutable_log_files();
    const auto goes = [&](const auto& file) { return unneeded.contains(file.number()); };
    files.erase(std::remove_if(files.begin(), files.end(), goes), files.end());
  });
  if (!status.ok()) return status;
  for (const uint64_t number : unneeded) {
    // The next start removes what stays.
    manifest_.directory().Remove(manifest_.IdOf(FileKind::kLog, number).Name()).IgnoreError();
    const std::lock_guard lock(mutex_);
    files_.erase(number);
  }
  return absl::OkStatus();
}

}  // namespace thermos

#include "cacheserver/disk/manifest.h"

#include <algorithm>
#include <string>
#include <utility>
#include <vector>

namespace thermos {
namespace {

absl::StatusOr<std::unique_ptr<Manifest>> ReadManifest(Directory& directory) {
  absl::StatusOr<DataFile> file = DataFile::Open(directory, {.kind = FileKind::kManifest});
  if (!file.ok()) return file.status();
  const absl::StatusOr<uint64_t> size = file->file().Size();
  if (!size.ok()) return size.status();
  FrameReader reader(*std::move(file), *size);
  const absl::StatusOr<FrameReader::Frame> frame = reader.At(kFileHeaderBytes);
  if (!frame.ok()) return frame.status();
  internal::Manifest contents;
  if (!contents.ParseFromString(std::string(frame->payload))) {
    return reader.file().Damage(kFileHeaderBytes, "it does not hold a manifest");
  }
  return std::make_unique<Manifest>(directory, reader.file().id().disk, std::move(contents));
}

}  // namespace

absl::StatusOr<std::unique_ptr<Manifest>> Manifest::Open(Directory& directory, DiskId new_id) {
  // The last run may have ended between a rename and its sync.
  if (absl::Status status = directory.Sync(); !status.ok()) return status;
  const absl::StatusOr<std::vector<std::string>> names = directory.List();
  if (!names.ok()) return names.status();
  const auto is_data = [](const std::string& name) {
    return name == FileId{.kind = FileKind::kManifest}.Name() || FileId::NumberIn(name);
  };
  if (std::ranges::any_of(*names, is_data)) return ReadManifest(directory);

  auto manifest = std::make_unique<Manifest>(directory, new_id, internal::Manifest());
  if (absl::Status status = manifest->Update([](internal::Manifest&) {}); !status.ok()) {
    return status;
  }
  return manifest;
}

Manifest::Manifest(Directory& directory, DiskId disk, internal::Manifest contents)
    : directory_(directory), disk_(disk) {
  Set(std::move(contents));
  if (const std::set<uint64_t> listed = ListedNumbers(); !listed.empty()) {
    last_number_ = *listed.rbegin();
  }
}

std::shared_ptr<const internal::Manifest> Manifest::contents() const {
  const std::lock_guard lock(mutex_);
  return contents_;
}

void Manifest::Set(internal::Manifest contents) {
  auto shared = std::make_shared<const internal::Manifest>(std::move(contents));
  const std::lock_guard lock(mutex_);
  contents_.swap(shared);
}

void Manifest::JoinCluster(ClusterId cluster, uint32_t block_bytes) {
  const std::lock_guard lock(update_mutex_);
  internal::Manifest next = *contents();
  next.set_cluster_id(Raw(cluster));
  next.set_block_bytes(block_bytes);
  Set(std::move(next));
}

absl::Status Manifest::Update(absl::FunctionRef<void(internal::Manifest&)> edit) {
  const std::lock_guard lock(update_mutex_);
  internal::Manifest next = *contents();
  edit(next);
  const FileId id = IdOf(FileKind::kManifest, 0);
  std::string bytes = id.Header();
  id.AppendFrame(bytes, 0, 0, {}, next.SerializeAsString());
  absl::Status status = directory_.Sync();  // The names of the new files.
  if (status.ok()) status = directory_.Replace(id.Name(), bytes);
  if (status.ok()) Set(std::move(next));
  return status;
}

std::set<uint64_t> Manifest::ListedNumbers() const {
  const std::shared_ptr<const internal::Manifest> listed = contents();
  std::set<uint64_t> numbers;
  for (const auto& file : listed->log_files()) numbers.insert(file.number());
  for (const auto& [id, partition] : listed->partitions()) {
    numbers.insert(partition.block_file());
    for (const auto& [epoch, file] : partition.checkpoints()) numbers.insert(file.number());
  }
  return numbers;
}

absl::Status Manifest::RemoveUnlistedFiles() {
  const absl::StatusOr<std::vector<std::string>> names = directory_.List();
  if (!names.ok()) return names.status();
  const std::set<uint64_t> listed = ListedNumbers();
  absl::Status status;
  for (const std::string& name : *names) {
    const std::optional<uint64_t> number = FileId::NumberIn(name);
    if (number && !listed.contains(*number)) status.Update(directory_.Remove(name));
  }
  // Their numbers will be used again, so they must not come back.
  status.Update(directory_.Sync());
  return status;
}

}  // namespace thermos

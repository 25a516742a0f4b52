// The checkpoints that a data directory has.
#pragma once

#include <map>
#include <memory>
#include <set>
#include <span>

#include "cacheserver/disk/checkpoint_file.h"

namespace thermos {

// Keeps the newest of each copy, and knows which copies are outdated. Not thread-safe.
class Checkpoints {
 public:
  explicit Checkpoints(Manifest& manifest) : manifest_(manifest) {}

  // Reads every checkpoint but for its blocks. Goes on after damage, and returns the first.
  absl::Status Load();

  std::optional<internal::Manifest::Checkpoint> Find(const Copy& copy) const;
  // 0 if there is none.
  uint64_t BlockFileOf(PartitionId partition) const;
  uint64_t BytesOf(const Copy& copy) const;
  uint64_t bytes() const;
  std::set<Copy> Copies() const;
  bool IsDropped(const Copy& copy) const;

  // A partition has one draft at a time, and none of its copies is dropped meanwhile.
  std::unique_ptr<CheckpointDraft> Begin(const Copy& copy, LogPosition log_start);
  // The log must be synced up to the end of each. After a failure, call again with these.
  absl::Status List(std::span<const CheckpointDraft* const> drafts);

  // Marks these copies, and earlier ones of their partitions, as outdated, and removes their
  // checkpoints.
  absl::Status Drop(const std::set<Copy>& copies);

 private:
  absl::Status LoadOne(const internal::Manifest::Checkpoint& listing, StoredExtents& extents);
  absl::Status CheckBlockFile(PartitionId partition) const;
  std::vector<const StoredExtents*> ExtentsOf(PartitionId partition) const;
  void Tidy(PartitionId partition, const internal::Manifest& before);

  Manifest& manifest_;
  std::map<Copy, StoredExtents> extents_;
};

}  // namespace thermos

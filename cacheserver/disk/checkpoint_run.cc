#include "cacheserver/disk/checkpoint_run.h"

#include "cacheserver/partition/hot_copy.h"

namespace thermos {

absl::Status CheckpointRun::Advance() {
  const bool hot = hot_position_.has_value();
  LogBuffer buffer;
  std::optional<LogPosition> log_end;
  const Copy& copy = draft_->copy();
  roles_.Visit(server_.LoopOf(copy.partition), [&](Roles& roles) {
    Primary* const primary = roles.FindPrimary(copy.partition, copy.epoch);
    if (primary == nullptr) return;
    EntryWriter slice(buffer);
    if (hot) {
      hot_position_ =
          CopyHotKeys(primary->partition().store(), *hot_position_, slice_bytes(), slice);
      if (hot_position_ == 0) hot_position_.reset();
    } else {
      log_end = TakeExtents(*primary, slice);
    }
  });
  std::string_view entry = buffer.From(0);
  const std::string_view records = TakeEntry(entry).value_or("");
  absl::Status status = hot ? draft_->AddHotKeys(records) : WriteExtents(records);
  if (status.ok() && log_end) status = draft_->Finish(*log_end);
  if (status.ok()) log_end_ = log_end;
  return status;
}

std::optional<LogPosition> CheckpointRun::TakeExtents(Primary& primary, EntryWriter& slice) {
  // Looking an extent up costs about as much as copying this.
  constexpr size_t kBytesPerExtent = 256;
  const Partition& partition = primary.partition();
  const auto& layouts = partition.stripes().layouts();
  size_t extents = 0;
  for (auto next = layouts.upper_bound(copied_extent_); next != layouts.end(); ++next) {
    if (slice.size() + extents++ * kBytesPerExtent >= slice_bytes()) {
      return std::nullopt;
    }
    const auto& [id, layout] = *next;
    const ColdExtentView extent = partition.store().FindExtent(id).value();
    slice.Write(SealRecord{.extent = id,
                           .layout = layout,
                           .bytes = draft_->HasBlocks(id, layout) ? "" : extent.bytes,
                           .dead = extent.dead->bits()});
    copied_extent_ = id;
  }
  return primary.log().end();
}

absl::Status CheckpointRun::WriteExtents(std::string_view records) {
  absl::Status status;
  while (status.ok() && !records.empty()) {
    status = draft_->AddExtent(std::get<SealRecord>(TakeRecord(records).value()));
  }
  return status;
}

}  // namespace thermos

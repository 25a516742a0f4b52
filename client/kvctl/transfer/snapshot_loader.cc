#include "client/kvctl/transfer/snapshot_loader.h"

#include <algorithm>
#include <utility>

#include "client/kvctl/collections/repeat.h"
#include "client/kvctl/transfer/loading/record_writer.h"
#include "common/base/limits.h"

namespace thermos::kvctl {
namespace {

// Enough batches that the servers are seldom left waiting for the next pages.
constexpr size_t kFlushBytes = 16 * kMiB;

Record RecordOf(const v1::SnapshotPage::Record& saved) {
  return {.key = saved.key(),
          .value = saved.value(),
          .pinned = saved.pinned(),
          .expires_at_ms = saved.expires_at_ms(),
          .database = saved.database(),
          .elements = saved.elements()};
}

}  // namespace

absl::Status SnapshotLoader::Add(v1::SnapshotPage page) {
  v1::SnapshotPage whole_keys;
  for (v1::SnapshotPage::Record& saved : *page.mutable_records()) {
    if (!saved.elements().continues() && !saved.elements().has_more()) {
      *whole_keys.add_records() = std::move(saved);
    } else if (absl::Status added = parts_.Add(RecordOf(saved)); !added.ok()) {
      return added;
    }
  }
  page_bytes_ += whole_keys.SpaceUsedLong();
  pages_.push_back(std::move(whole_keys));
  return page_bytes_ < kFlushBytes ? absl::OkStatus() : Flush();
}

absl::Status SnapshotLoader::Flush() {
  uint64_t written = 0;
  for (uint32_t repeats = 0;; ++repeats) {
    RecordWriter writer(client_, overwrite_ ? v1::PutRequest::ALWAYS : v1::PutRequest::IF_ABSENT);
    absl::Status status = WritePages(writer);
    status.Update(writer.Finish());
    // A repeat finds the keys that earlier tries wrote.
    const uint64_t acknowledged = writer.written() + writer.skipped();
    written += writer.written();
    if (IsOutcomeUnknown(status) && repeats < kMaxRepeats) continue;

    written = std::min(written, acknowledged);
    restored_ += written;
    kept_ += acknowledged - written;
    expired_ += writer.expired();
    pages_.clear();
    page_bytes_ = 0;
    return status;
  }
}

absl::Status SnapshotLoader::WritePages(RecordWriter& writer) const {
  for (const v1::SnapshotPage& page : pages_) {
    for (const v1::SnapshotPage::Record& saved : page.records()) {
      if (absl::Status added = writer.Add(RecordOf(saved)); !added.ok()) return added;
    }
  }
  return absl::OkStatus();
}

}  // namespace thermos::kvctl

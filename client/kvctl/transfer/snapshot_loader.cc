#include "client/kvctl/transfer/snapshot_loader.h"

#include <algorithm>
#include <utility>

#include "client/kvctl/transfer/record_writer.h"
#include "common/base/limits.h"

namespace thermos::kvctl {
namespace {

// Enough batches that the servers are seldom left waiting for the next pages.
constexpr size_t kFlushBytes = 16 * kMiB;

// Outlasts as many failures as a cluster can.
constexpr uint32_t kMaxRepeats = kMaxParityShards;

}  // namespace

absl::Status SnapshotLoader::Add(v1::SnapshotPage page) {
  page_bytes_ += page.SpaceUsedLong();
  pages_.push_back(std::move(page));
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
      absl::Status added = writer.Add({.key = saved.key(),
                                       .value = saved.value(),
                                       .pinned = saved.pinned(),
                                       .expires_at_ms = saved.expires_at_ms()});
      if (!added.ok()) return added;
    }
  }
  return absl::OkStatus();
}

}  // namespace thermos::kvctl

#include "cacheserver/snapshot/capture.h"

#include <xxhash.h>

#include <algorithm>
#include <utility>

#include "common/base/limits.h"

namespace thermos {
namespace {

// Either holds the loop for about half a millisecond, and a page worth its round trip.
constexpr size_t kFullPageBytes = kMiB;
constexpr size_t kKeysPerScan = 2048;

// About what a record takes in memory beyond its key and value, and what a digest does.
constexpr size_t kOverheadBytes = 128;
constexpr ptrdiff_t kDigestBytes = 24;

}  // namespace

std::shared_ptr<Capture> Capture::Begin(PartitionKeyspace& keyspace, Content content,
                                        std::shared_ptr<CaptureBudget> budget) {
  auto capture = std::make_shared<Capture>(keyspace.now(), content, std::move(budget));
  keyspace.Observe(capture);
  return capture;
}

absl::Status Capture::ReadPage(PartitionKeyspace& keyspace, v1::SnapshotResponse& response) {
  if (state_ != State::kIntact) return status();
  ScanOn(keyspace);
  if (!pages_.empty()) {
    *response.mutable_page() = std::move(pages_.front().page);
    Count(-static_cast<ptrdiff_t>(pages_.front().bytes));
    pages_.pop_front();
  }
  response.set_last(!next_position_ && pages_.empty());
  response.set_thousandths_read(next_position_ ? uint64_t{1000} * *next_position_ >> 32 : 1000);
  response.set_taken_at_ms(taken_at_);
  return absl::OkStatus();
}

absl::Status Capture::status() const {
  switch (state_.load()) {
    case State::kIntact:
      return absl::OkStatus();
    case State::kOverrun:
      return absl::AbortedError(
          "the partition changed faster than it was read, by more than its primary may keep for a "
          "snapshot; try with fewer writes, or raise --max_memory");
    case State::kResigned:
      break;
  }
  return absl::AbortedError("the partition has changed hands");
}

void Capture::BeforeChange(std::string_view key, uint32_t position,
                           const std::optional<Object>& old) {
  const bool ahead = next_position_ && *next_position_ <= position;
  if (state_ != State::kIntact || !ahead || changed_.contains(DigestOf(key))) return;
  if (budget_->held_bytes > budget_->max_bytes) {
    state_ = State::kOverrun;  // Its owner frees the memory, which may take too long for the loop.
    return;
  }
  changed_.insert(DigestOf(key));
  Count(kDigestBytes);
  if (old && !old->ExpiredAt(taken_at_)) Hold(*old);
}

Capture::Digest Capture::DigestOf(std::string_view key) const {
  const XXH128_hash_t hash = XXH3_128bits_withSeed(key.data(), key.size(), taken_at_);
  return {hash.high64, hash.low64};
}

void Capture::ScanOn(PartitionKeyspace& keyspace) {
  const auto has_full_page = [this] {
    return !pages_.empty() && pages_.front().bytes >= kFullPageBytes;
  };
  for (size_t looked_at = 0; next_position_ && looked_at < kKeysPerScan && !has_full_page();) {
    size_t in_range = 0;
    next_position_ = keyspace.Scan(*next_position_, Expired::kSkip, [&](const Object& object) {
      ++in_range;
      if (!changed_.empty() && changed_.erase(DigestOf(object.key)) > 0) {
        Count(-kDigestBytes);
      } else {
        Hold(object);
      }
    });
    if (next_position_ == 0U) next_position_.reset();
    looked_at += std::max<size_t>(in_range, 1);
  }
}

void Capture::Hold(const Object& object) {
  if (pages_.empty() || pages_.back().bytes >= kFullPageBytes) pages_.emplace_back();
  v1::SnapshotPage::Record& record = *pages_.back().page.add_records();
  record.mutable_key()->assign(object.key);
  if (content_ == Content::kRecords) record.mutable_value()->assign(object.value);
  record.set_expires_at_ms(object.expires_at);
  record.set_pinned(object.pinned);
  const size_t bytes = object.key.size() + record.value().size() + kOverheadBytes;
  pages_.back().bytes += bytes;
  Count(static_cast<ptrdiff_t>(bytes));
}

void Capture::Count(ptrdiff_t bytes) {
  held_bytes_ += bytes;
  budget_->held_bytes += bytes;
}

}  // namespace thermos

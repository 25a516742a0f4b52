#include "cacheserver/snapshot/capture.h"

#include <algorithm>
#include <utility>

#include "common/base/limits.h"

namespace thermos {
namespace {

// Either holds the loop for about half a millisecond, and a page worth its round trip.
constexpr size_t kFullPageBytes = kMiB;
constexpr size_t kKeysPerScan = 2048;

// About what a record or a tree's node takes in memory, beyond the key and value.
constexpr size_t kOverheadBytes = 128;

}  // namespace

absl::Status Capture::ReadPage(Keyspace& keyspace, v1::SnapshotResponse& response) {
  if (state_ != State::kIntact) return status();
  if (!taken_at_) {
    taken_at_ = keyspace.now();
    keyspace.Observe(shared_from_this());
  }
  ScanOn(keyspace);
  if (!pages_.empty()) {
    *response.mutable_page() = std::move(pages_.front().page);
    held_bytes_ -= pages_.front().bytes;
    pages_.pop_front();
  }
  response.set_last(!next_position_ && pages_.empty());
  response.set_taken_at_ms(*taken_at_);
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
  if (state_ != State::kIntact || !ahead || changed_.contains(key)) return;
  if (held_bytes_ > max_held_bytes_) {
    state_ = State::kOverrun;  // Its owner frees the memory, which may take too long for the loop.
    return;
  }
  changed_.emplace(key);
  held_bytes_ += key.size() + kOverheadBytes;
  if (old && !old->ExpiredAt(*taken_at_)) Hold(*old);
}

void Capture::ScanOn(Keyspace& keyspace) {
  const auto has_full_page = [this] {
    return !pages_.empty() && pages_.front().bytes >= kFullPageBytes;
  };
  for (size_t looked_at = 0; next_position_ && looked_at < kKeysPerScan && !has_full_page();) {
    size_t in_range = 0;
    next_position_ = keyspace.Scan(*next_position_, Expired::kSkip, [&](const Object& object) {
      ++in_range;
      if (const auto changed = changed_.find(object.key); changed != changed_.end()) {
        changed_.erase(changed);
        held_bytes_ -= object.key.size() + kOverheadBytes;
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
  record.mutable_value()->assign(object.value);
  record.set_expires_at_ms(object.expires_at);
  record.set_pinned(object.pinned);
  const size_t bytes = object.key.size() + object.value.size() + kOverheadBytes;
  pages_.back().bytes += bytes;
  held_bytes_ += bytes;
}

}  // namespace thermos

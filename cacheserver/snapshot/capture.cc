#include "cacheserver/snapshot/capture.h"

#include <xxhash.h>

#include <algorithm>
#include <utility>

#include "cacheserver/types/strings.h"
#include "common/base/limits.h"

namespace thermos {
namespace {

// Reading up to either limit holds the loop for about half a millisecond, and makes a page worth
// its round trip.
constexpr size_t kFullPageBytes = kMiB;
constexpr size_t kKeysPerScan = 2048;
// One record has about this many pages' worth of a collection.
constexpr size_t kPagesPerPart = 128;

// About what a record takes in memory beyond its key and value, and what a digest does.
constexpr size_t kOverheadBytes = 128;
constexpr ptrdiff_t kDigestBytes = 24;

}  // namespace

std::shared_ptr<Capture> Capture::Begin(PartitionKeyspace& keyspace, const Scope& scope,
                                        std::shared_ptr<CaptureBudget> budget) {
  auto capture = std::make_shared<Capture>(keyspace, scope, std::move(budget));
  keyspace.Observe(capture);
  return capture;
}

absl::Status Capture::ReadPage(PartitionKeyspace& keyspace, v1::SnapshotResponse& response) {
  if (state_ != State::kIntact) return status();
  ScanOn(keyspace);
  if (keyspace.met_damage()) state_ = State::kDamaged;
  if (state_ != State::kIntact) return status();
  if (!pages_.empty()) {
    *response.mutable_page() = std::move(pages_.front().page);
    Count(-static_cast<ptrdiff_t>(pages_.front().bytes));
    pages_.pop_front();
  }
  response.set_last(!next_position_ && open_heads_.empty() && pages_.empty());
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
    case State::kDamaged:
      return absl::DataLossError(
          "a value does not decompress, or a collection lacks one of its pages");
    case State::kResigned:
      break;
  }
  return absl::AbortedError("the partition has changed hands");
}

void Capture::BeforeChange(Key key, uint32_t position, const std::optional<Object>& old,
                           RawReader read) {
  if (key.is_page()) return BeforePageChange(key, old.has_value(), read);
  const bool ahead = next_position_ && *next_position_ <= position;
  if (!ahead || !Includes(scope_.databases, key.space) || changed_.contains(DigestOf(key)) ||
      !MayKeepMore()) {
    return;
  }
  changed_.insert(DigestOf(key));
  Count(kDigestBytes);
  if (old && !old->ExpiredAt(taken_at_)) Hold(scope_.keys_only ? *old : ReadOld(read));
}

Object Capture::ReadOld(RawReader read) {
  const std::optional<Object> old = read();
  if (!old) state_ = State::kDamaged;
  return old.value_or(Object());
}

void Capture::BeforePageChange(Key page, bool exists, RawReader read) {
  const auto found = open_heads_.find(CollectionOf(page));
  if (found == open_heads_.end() || found->second.old_pages.contains(page.name) || !MayKeepMore())
    return;
  const std::string_view old = exists ? ReadOld(read).value : "";
  found->second.old_pages.emplace(page.name, old);
  const size_t bytes = kOverheadBytes + old.size();
  found->second.bytes += bytes;
  Count(static_cast<ptrdiff_t>(bytes));
}

// A capture that is given up keeps its memory until its owner frees it, since that may take too
// long for the loop.
bool Capture::MayKeepMore() {
  if (state_ == State::kIntact && budget_->held_bytes > budget_->max_bytes)
    state_ = State::kOverrun;
  return state_ == State::kIntact;
}

Capture::Digest Capture::DigestOf(Key key) const {
  const XXH128_hash_t hash =
      XXH3_128bits_withSeed(key.name.data(), key.name.size(), taken_at_ + Raw(key.space));
  return {hash.high64, hash.low64};
}

void Capture::ScanOn(PartitionKeyspace& keyspace) {
  const auto wants_more = [this] {
    return state_ == State::kIntact && (pages_.empty() || pages_.front().bytes < kFullPageBytes);
  };
  const ScanValues values = scope_.keys_only ? ScanValues::kNo : ScanValues::kYes;
  for (size_t looked_at = 0; looked_at < kKeysPerScan && wants_more(); ++looked_at) {
    if (!open_heads_.empty()) {
      ReadOpenHead(keyspace);
      continue;
    }
    if (!next_position_) return;
    next_position_ = keyspace.Scan(
        scope_.databases, *next_position_, Expired::kSkip, values, [&](const Object& object) {
          ++looked_at;
          if (!changed_.empty() && changed_.erase(DigestOf(object.id())) > 0) {
            Count(-kDigestBytes);
          } else {
            Hold(object);
          }
        });
    if (next_position_ == 0U) next_position_.reset();
  }
}

void Capture::Hold(const Object& object) {
  if (scope_.type.value_or(object.type) != object.type) return;
  if (!object.is_head || scope_.keys_only) {
    const auto no_pages = [](Key /*page*/) { return std::optional<Object>(); };
    for (ExportProgress progress; !AddRecord(object, no_pages, progress);) {
    }
    return;
  }
  OpenHead& head = open_heads_[Head::Of(object).id];
  head.object = object;
  head.object.key = head.key = object.key;
  head.object.value = head.value = object.value;
  head.bytes = kOverheadBytes + head.key.size() + head.value.size();
  Count(static_cast<ptrdiff_t>(head.bytes));
}

// Goes on with the head that it has begun, so that a reader has few collections open at once.
void Capture::ReadOpenHead(PartitionKeyspace& keyspace) {
  if (!open_heads_.contains(reading_)) reading_ = open_heads_.begin()->first;
  OpenHead& head = open_heads_.at(reading_);
  const auto find = [&](Key page) {
    const auto old = head.old_pages.find(page.name);
    return old == head.old_pages.end() ? keyspace.Inspect(page) : Object{.value = old->second};
  };
  if (!AddRecord(head.object, find, head.progress)) return;
  Count(-static_cast<ptrdiff_t>(head.bytes));
  open_heads_.erase(reading_);
}

bool Capture::AddRecord(const Object& object, ObjectFinder find, ExportProgress& progress) {
  if (pages_.empty() || pages_.back().bytes >= kFullPageBytes) pages_.emplace_back();
  v1::SnapshotPage::Record& record = *pages_.back().page.add_records();
  record.mutable_key()->assign(object.key);
  record.set_database(Raw(object.space));
  record.set_expires_at_ms(object.expires_at);
  record.set_pinned(object.pinned);
  size_t bytes = object.key.size() + kOverheadBytes;
  if (!scope_.keys_only) {
    FinderSource source(paging_, taken_at_, find);
    Buffer buffer(source, /*max_bytes=*/0);
    if (object.type == ObjectType::kString) {
      record.mutable_value()->resize(StringLength(object));
      CopyFromString(buffer, object, 0, *record.mutable_value());
      bytes += record.value().size();
    } else {
      bytes += ExportElements(buffer, object, kPagesPerPart * paging_.page_bytes(), progress,
                              *record.mutable_elements());
    }
    if (buffer.must_be_discarded()) state_ = State::kDamaged;
  }
  pages_.back().bytes += bytes;
  Count(static_cast<ptrdiff_t>(bytes));
  return !record.elements().has_more() || state_ != State::kIntact;
}

void Capture::Count(ptrdiff_t bytes) {
  held_bytes_ += bytes;
  budget_->held_bytes += bytes;
}

}  // namespace thermos

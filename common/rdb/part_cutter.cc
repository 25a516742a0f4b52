#include "common/rdb/part_cutter.h"

#include <utility>

#include "absl/strings/str_cat.h"
#include "common/base/limits.h"
#include "common/base/parts.h"

namespace thermos::rdb {
namespace {

// A server takes 1,048,576 fields in a part, and only a stream's entry can have so many.
constexpr size_t kMaxStringsInElement = 1'000'000;
// The repeated names of all streams may take the first of these, and the second for each byte of
// input. That keeps the time in proportion to the input. By default Redis repeats a node's fields
// at most 100 times.
constexpr uint64_t kFreeRepeatedBytes = 256 * kMiB;
constexpr uint64_t kRepeatedBytesPerInputByte = 512;

}  // namespace

void SetId(StreamId id, v1::Elements::Id* out) {
  out->set_ms(id.ms);
  out->set_sequence(id.sequence);
}

void PartCutter::Begin(v1::Elements::Type type) {
  type_ = type;
  part_.Clear();
  part_bytes_ = 0;
  continues_ = false;
  earlier_items_ = 0;
  stream_state_ = {};
}

v1::Elements& PartCutter::PartFor(size_t strings, size_t bytes) {
  if (bytes > max_element_bytes_) SetTooLarge();
  if (strings > kMaxStringsInElement) MarkUnsupported("has an entry with over 500,000 fields");
  bytes += strings * kPartBytesPerString;
  if (part_bytes_ > 0 && part_bytes_ + bytes > kFullPartBytes) Cut(/*has_more=*/true);
  part_bytes_ += bytes;
  return part_;
}

void PartCutter::End() {
  if (part_bytes_ > 0 || type_ == v1::Elements::STREAM) Cut(/*has_more=*/false);
}

void PartCutter::Cut(bool has_more) {
  part_.set_type(type_);
  part_.set_continues(std::exchange(continues_, true));
  part_.set_has_more(has_more);
  // Other types may repeat an element, so their sizes are not known.
  if (type_ == v1::Elements::LIST) part_.set_offset(earlier_items_);
  earlier_items_ += part_.items_size();
  if (type_ == v1::Elements::STREAM) {
    SetId(stream_state_.last_id, part_.mutable_last_id());
    SetId(stream_state_.max_deleted_id, part_.mutable_max_deleted_id());
    part_.set_entries_added(stream_state_.entries_added);
  }
  if (input_.ok() && unsupported_reason_.empty()) input_.FailWith(sink_.OnPart(part_));
  // Clear keeps the memory of each string, which is worth it only for small ones.
  if (std::exchange(part_bytes_, 0) > kFullPartBytes / 64) part_ = v1::Elements();
  part_.Clear();
}

bool PartCutter::ReadElement(std::string& out) {
  if (input_.String(out, max_element_bytes_)) return true;
  SetTooLarge();
  return false;
}

// The largest element may share its string with small ones.
bool PartCutter::ReadPacked(std::string& out) {
  if (input_.String(out, max_element_bytes_ + kMiB)) return true;
  SetTooLarge();
  return false;
}

bool PartCutter::MayRepeat(size_t bytes) {
  if (repeated_bytes_ + bytes > kFreeRepeatedBytes + kRepeatedBytesPerInputByte * input_.offset()) {
    MarkUnsupported(absl::StrCat("is a stream whose repeated names would take over ",
                                 kRepeatedBytesPerInputByte, " times the size of the input"));
    return false;
  }
  repeated_bytes_ += bytes;
  return true;
}

void PartCutter::SetTooLarge() {
  MarkUnsupported(absl::StrCat(type_ == v1::Elements::STRING ? "has a value" : "has an element",
                               " over the limit of ", max_element_bytes_ / kMiB, " MiB"));
}

void PartCutter::MarkUnsupported(std::string why) {
  if (unsupported_reason_.empty()) unsupported_reason_ = std::move(why);
  if (fails_if_unsupported_ && !unsupported_reason_.empty())
    input_.FailWith(absl::UnimplementedError(unsupported_reason_));
}

std::string PartCutter::TakeUnsupportedReason() { return std::exchange(unsupported_reason_, {}); }

}  // namespace thermos::rdb

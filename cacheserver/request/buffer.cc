#include "cacheserver/request/buffer.h"

#include <glog/logging.h>

#include <algorithm>

#include "common/base/saturating.h"

namespace thermos {
namespace {

// Looking a key up costs about as much as copying this.
constexpr size_t kWorkPerKey = 64;
// Each listing is a scan of every partition.
constexpr size_t kWorkPerListing = Buffer::kMaxWorkBytes / 64;

[[noreturn]] void NeedsEveryPartition() {
  LOG(FATAL) << "a step on the whole database ran on one partition";
}

}  // namespace

size_t PartitionSource::Count() { NeedsEveryPartition(); }
void PartitionSource::BeginClear() { NeedsEveryPartition(); }
void PartitionSource::List(std::string_view /*pattern*/, size_t /*limit*/, KeyVisitor /*visit*/) {
  NeedsEveryPartition();
}

std::optional<Object> Buffer::ObjectOf(const Changes::value_type& change) const {
  const auto& [key, held] = change;
  const Object object{key, held.value, held.expires_at, ObjectType::kString, held.pinned};
  if (held.erased || object.ExpiredAt(now())) return std::nullopt;
  return object;
}

Buffer::Changes::value_type* Buffer::FindChange(std::string_view key) {
  const auto found = changes_.find(absl::string_view(key.data(), key.size()));
  return found == changes_.end() ? nullptr : &*found;
}

std::optional<Object> Buffer::Find(std::string_view key) {
  if (const auto* const change = FindChange(key)) return ObjectOf(*change);
  return clears_ ? std::nullopt : source_.Find(key);
}

std::optional<KeyInfo> Buffer::Peek(std::string_view key) {
  if (const auto* const change = FindChange(key)) return KeyInfo::Of(ObjectOf(*change));
  return clears_ ? std::nullopt : source_.Peek(key);
}

Buffer::Change& Buffer::BeginChange(std::string_view key) {
  const auto [change, is_new] = changes_.try_emplace(std::string(key));
  if (is_new) {
    order_.push_back(&*change);
    bytes_ += key.size();
    change->second.pinned = !clears_ && source_.BeginWrite(change->first);
  } else if (!ObjectOf(*change)) {
    change->second.pinned = false;
  }
  return change->second;
}

bool Buffer::Resize(const Change& change, size_t value_bytes) {
  bytes_ += value_bytes - change.value.size();
  if (bytes_ > max_bytes_) excess_ = Excess::kBytes;
  return excess_ == Excess::kNone;
}

void Buffer::Put(const Object& object) {
  Change& change = BeginChange(object.key);
  const bool is_own_value =
      object.value.data() == change.value.data() && object.value.size() == change.value.size();
  if (!is_own_value) {
    Spend(object.value.size());
    if (!Resize(change, object.value.size())) return;
    // A new string, or one that was large would keep memory that nothing counts.
    std::string(object.value).swap(change.value);
  }
  change.expires_at = object.expires_at;
  change.pinned |= object.pinned;
  change.erased = false;
}

std::optional<size_t> Buffer::Splice(std::string_view key, std::optional<size_t> offset,
                                     std::string_view bytes) {
  // The padding is refused before it is allocated.
  if (offset && *offset > max_bytes_ && *offset <= kMaxValueBytes - bytes.size()) {
    excess_ = Excess::kBytes;
    return offset;
  }
  Changes::value_type* const found = FindChange(key);
  if (found == nullptr || !ObjectOf(*found)) return Keyspace::Splice(key, offset, bytes);
  std::string& value = found->second.value;
  const size_t at = offset.value_or(value.size());
  if (at > kMaxValueBytes - bytes.size()) return std::nullopt;
  const size_t length = std::max(value.size(), at + bytes.size());
  Spend(length - value.size());
  if (!Resize(found->second, length)) return length;
  value.resize(length);
  bytes.copy(value.data() + at, bytes.size());
  return length;
}

bool Buffer::Erase(std::string_view key) {
  if (!Peek(key)) return false;
  Change& change = BeginChange(key);
  Resize(change, 0);
  std::string().swap(change.value);
  change.erased = true;
  return true;
}

size_t Buffer::Count() {
  Spend(kWorkPerKey * order_.size());
  size_t added = clears_ ? 0 : source_.Count();
  size_t replaced = 0;
  for (const Changes::value_type* change : order_) {
    added += ObjectOf(*change) ? 1 : 0;
    replaced += !clears_ && source_.Peek(change->first) ? 1 : 0;
  }
  return SaturatingSub(added, replaced);
}

void Buffer::Clear() {
  source_.BeginClear();
  Discard();
  clears_ = true;
}

void Buffer::ListUnchanged(std::string_view pattern, size_t limit, BufferSource::KeyVisitor visit) {
  if (clears_) return;
  Spend(kWorkPerListing);
  if (excess_ != Excess::kNone) return;
  source_.List(pattern, limit, [&](std::string_view key) {
    Spend(kWorkPerKey);
    if (FindChange(key) == nullptr) visit(key);
  });
}

void Buffer::ListWritten(BufferSource::KeyVisitor visit) {
  Spend(kWorkPerKey * order_.size());
  for (const Changes::value_type* change : order_) {
    if (ObjectOf(*change)) visit(change->first);
  }
}

bool Buffer::Spend(size_t work_bytes) {
  if (work_bytes > work_left_ && excess_ == Excess::kNone) excess_ = Excess::kWork;
  work_left_ = SaturatingSub(work_left_, work_bytes);
  return excess_ == Excess::kNone;
}

void Buffer::Discard() {
  changes_.clear();
  order_.clear();
  bytes_ = 0;
  clears_ = false;
}

std::vector<Write> Buffer::Writes() const {
  std::vector<Write> writes;
  writes.reserve(order_.size());
  for (const Changes::value_type* change : order_) {
    const auto& [key, held] = *change;
    writes.push_back(
        {{key, held.value, held.expires_at, ObjectType::kString, held.pinned}, held.erased});
  }
  return writes;
}

}  // namespace thermos

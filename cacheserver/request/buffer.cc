#include "cacheserver/request/buffer.h"

#include <algorithm>

#include "common/base/saturating.h"
#include "common/resp/limits.h"

namespace thermos {
namespace {

// Each listing is a scan of every partition.
constexpr size_t kWorkPerListing = Buffer::kMaxWorkBytes / 64;

// Up to so many changes are searched one by one, and keep their memory for the next step. That is
// enough for a change to both trees of a large sorted set.
constexpr size_t kFewChanges = 12;
constexpr size_t kLargestSpareBytes = 8 * kKiB;

}  // namespace

std::vector<CollectionId> StoredHeads(std::span<const Write> writes) {
  std::vector<CollectionId> ids;
  for (const auto& [object, erases] : writes) {
    if (object.is_head && !erases) ids.push_back(Head::Of(object).id);
  }
  std::ranges::sort(ids);
  return ids;
}

void Buffer::Begin(BufferSource& source, size_t max_bytes, size_t max_work_bytes) {
  Discard();
  source_ = &source;
  max_bytes_ = max_bytes;
  work_left_ = max_work_bytes;
  declared_ = Access::kNone;
  lacks_page_ = false;
  excess_ = Excess::kNone;
  random_state_.reset();
}

void Buffer::Discard() {
  if (used_ > kFewChanges) {
    changes_.resize(used_ = kFewChanges);
    changes_.shrink_to_fit();
    by_key_ = {};
    writes_ = std::vector<Write>();
  }
  for (const std::unique_ptr<Change>& change : changes()) {
    if (change->key.capacity() + change->value.capacity() <= kLargestSpareBytes) continue;
    std::string().swap(change->key);
    std::string().swap(change->value);
  }
  if (!messages_.empty()) {
    messages_ = decltype(messages_)();
    if (writes_.capacity() > 2 * kFewChanges) writes_ = std::vector<Write>();
  }
  used_ = bytes_ = 0;
  cleared_ = 0;
}

std::optional<Object> Buffer::ObjectOf(const Change& change) const {
  if (change.erased || change.object.ExpiredAt(now())) return std::nullopt;
  return change.object;
}

Buffer::Change* Buffer::FindChange(Key key) {
  if (used_ > kFewChanges) {
    const auto found = by_key_.find(key);
    return found == by_key_.end() ? nullptr : found->second;
  }
  // The names of a collection's pages differ at their ends.
  for (const std::unique_ptr<Change>& change : changes()) {
    const std::string_view name = change->key;
    if (name.size() == key.name.size() && (name.empty() || name.back() == key.name.back()) &&
        change->id() == key) {
      return change.get();
    }
  }
  return nullptr;
}

std::optional<Object> Buffer::Find(Key key) {
  if (excess_ == Excess::kScratch || (key.is_page() && !Spend(kWorkPerKey))) return std::nullopt;
  const Change* const change = FindChange(key);
  if (change == nullptr && Includes(cleared_, key.space)) return std::nullopt;
  const std::optional<Object> object = change != nullptr ? ObjectOf(*change) : source_->Find(key);
  lacks_page_ |= !object && key.is_page();
  MayHold(source_->held_bytes());
  return object;
}

std::optional<KeyInfo> Buffer::Peek(Key key) {
  const Change* const change = FindChange(key);
  if (change == nullptr && Includes(cleared_, key.space)) return std::nullopt;
  const std::optional<KeyInfo> info =
      change != nullptr ? KeyInfo::Of(ObjectOf(*change)) : source_->Peek(key);
  lacks_page_ |= !info && key.is_page();
  return info;
}

std::optional<KeyUse> Buffer::UseOf(Key key) {
  if (FindChange(key) == nullptr && !Includes(cleared_, key.space)) {
    const std::optional<KeyUse> use = source_->UseOf(key);
    // Decompressing a page takes about as long as copying it four times.
    const size_t sampled =
        use ? std::min(use->bytes, KeyUse::kSampledPages * paging().page_bytes()) : 0;
    return Spend(4 * sampled) ? use : std::nullopt;
  }
  const std::optional<Object> object = Find(key);
  if (!object) return std::nullopt;
  return KeyUse{.count = 1, .bytes = RawSize(*object) + PageBytesOf(*object)};
}

bool Buffer::IsPinned(Key key) {
  if (const Change* const change = FindChange(key))
    return ObjectOf(*change).value_or(Object()).pinned;
  return !Includes(cleared_, key.space) && source_->BeginWrite(key);
}

// A page needs no lock of its own, and its name does not count against the longest value.
Buffer::Change& Buffer::BeginChange(Key key) {
  if (Change* const found = FindChange(key)) {
    found->object.pinned &= ObjectOf(*found).has_value();
    return *found;
  }
  const bool pinned = !key.is_page() && IsPinned(key);
  if (used_ == changes_.size()) changes_.push_back(std::make_unique<Change>());
  Change& change = *changes_[used_++];
  change.key = key.name;
  change.value.clear();
  change.object = {.key = change.key, .pinned = pinned, .space = key.space};
  change.erased = false;
  if (!key.is_page()) bytes_ += key.name.size();
  for (size_t i = by_key_.size(); used_ > kFewChanges && i < used_; ++i) {
    by_key_.emplace(changes_[i]->id(), changes_[i].get());
  }
  return change;
}

bool Buffer::Resize(const Change& change, size_t value_bytes) {
  bytes_ += value_bytes - change.value.size();
  if (bytes_ > max_bytes_) Refuse(Excess::kBytes);
  return excess_ == Excess::kNone;
}

void Buffer::SetValue(Change& change, std::string_view value) {
  if (value.data() == change.value.data() && value.size() == change.value.size()) return;
  Spend(value.size());
  if (!Resize(change, value.size())) return;
  // A string that once held a large value would keep memory that nothing counts.
  if (change.value.capacity() > 2 * value.size() && change.value.capacity() > kLargestSpareBytes) {
    std::string(value).swap(change.value);
  } else {
    change.value = value;
  }
}

void Buffer::PutExactly(const Object& object) {
  if (excess_ != Excess::kNone) return;
  NoteTouch(object.id(), /*erases=*/false);
  Change& change = BeginChange(object.id());
  SetValue(change, object.value);
  change.object = object;
  change.object.key = change.key;
  change.object.value = change.value;
  change.erased = excess_ != Excess::kNone;
}

void Buffer::Put(const Object& object) {
  Object kept = object;
  kept.pinned = object.pinned || (!object.is_page() && IsPinned(object.id()));
  PutExactly(kept);
}

// Even past a limit, the page is changed, so that the caller's view of it stays sound. No other
// page is found from then on.
std::string_view Buffer::Splice(const Object& page, size_t offset, size_t length,
                                std::string_view bytes) {
  const size_t known = used_;
  Change& change = BeginChange(page.id());
  Resize(change, page.value.size() - length + bytes.size());
  if (used_ > known) {
    Spend(page.value.size());
    change.value.reserve(page.value.size() - length + bytes.size());
    change.value.append(page.value.substr(0, offset))
        .append(bytes)
        .append(page.value.substr(offset + length));
    change.object.type = page.type;
    change.object.pinned = page.pinned;
  } else {
    std::string& value = change.value;
    value.replace(offset, length, bytes);
    // Nothing counts spare capacity, which would double what a large step takes.
    if (this->bytes() > kMiB && value.capacity() > value.size() + value.size() / 4)
      value.shrink_to_fit();
  }
  return change.object.value = change.value;
}

void Buffer::MarkErased(Change& change) {
  Resize(change, 0);
  std::string().swap(change.value);
  change.object = {.key = change.key, .space = change.object.space};
  change.erased = true;
}

bool Buffer::Erase(Key key) {
  if (!Peek(key)) return false;
  NoteTouch(key, /*erases=*/true);
  MarkErased(BeginChange(key));
  return true;
}

void Buffer::ErasePage(Key page) {
  bytes_ += page.name.size();
  MarkErased(BeginChange(page));
}

void Buffer::Publish(MessageKind kind, std::string_view channel, std::string_view payload) {
  source_->BeginWrite({channel, Space::kChannels});
  AddMessage(channel, std::string(1, Raw(kind)).append(payload));
}

void Buffer::AddEvent(Key key, std::string_view event) {
  AddMessage(key.name,
             std::string{Raw(MessageKind::kEvent), static_cast<char>(key.space)}.append(event));
}

void Buffer::AddMessage(std::string_view name, std::string value) {
  bytes_ += kWorkPerKey + name.size() + value.size();
  if (bytes_ > max_bytes_) Refuse(Excess::kBytes);
  if (Spend(value.size())) messages_.emplace_back(name, std::move(value));
}

// SplitMix64, by Steele, Lea and Flood. A bound is so far below 2^64 that no bias can be seen.
uint64_t Buffer::RandomBelow(uint64_t bound) {
  if (!random_state_) random_state_ = source_->Seed();
  uint64_t bits = *random_state_ += 0x9e3779b97f4a7c15;
  bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9;
  bits = (bits ^ bits >> 27) * 0x94d049bb133111eb;
  return (bits ^ bits >> 31) % bound;
}

size_t Buffer::Count(Space database) {
  Spend(kWorkPerKey * used_);
  const bool is_cleared = Includes(cleared_, database);
  size_t added = is_cleared ? 0 : source_->Count(database);
  size_t replaced = 0;
  for (const std::unique_ptr<Change>& change : changes()) {
    if (change->object.space != database) continue;
    added += ObjectOf(*change) ? 1 : 0;
    replaced += !is_cleared && source_->Peek(change->id()) ? 1 : 0;
  }
  return SaturatingSub(added, replaced);
}

void Buffer::Clear(DatabaseSet databases) {
  source_->BeginClear();
  Spend(kWorkPerKey * used_);
  for (const std::unique_ptr<Change>& change : changes()) {
    if (Includes(databases, change->object.space)) MarkErased(*change);
  }
  cleared_ |= databases;
}

void Buffer::ListUnchanged(const KeyFilter& filter, BufferSource::KeyVisitor visit) {
  if (Includes(cleared_, filter.database) || !Spend(kWorkPerListing)) return;
  source_->List(filter, [&](std::string_view key) {
    Spend(kWorkPerKey);
    if (FindChange({key, filter.database}) == nullptr) visit(key);
  });
}

void Buffer::ListWritten(Space database, absl::FunctionRef<void(const Object&)> visit) {
  Spend(kWorkPerKey * used_);
  for (const std::unique_ptr<Change>& change : changes()) {
    if (change->object.space == database && ObjectOf(*change)) visit(change->object);
  }
}

bool Buffer::Spend(size_t work_bytes) {
  if (work_bytes > work_left_) Refuse(Excess::kWork);
  work_left_ = SaturatingSub(work_left_, work_bytes);
  return excess_ == Excess::kNone;
}

bool Buffer::MayHold(size_t scratch_bytes) {
  if (scratch_bytes > max_bytes_) Refuse(Excess::kScratch);
  return excess_ == Excess::kNone;
}

std::span<const Write> Buffer::Writes() {
  writes_.clear();
  for (const std::unique_ptr<Change>& change : changes()) {
    if (!change->object.is_page()) writes_.push_back({change->object, change->erased});
  }
  if (writes_.size() < used_) {
    const std::vector<CollectionId> heads = StoredHeads(writes_);
    for (const std::unique_ptr<Change>& change : changes()) {
      if (change->object.is_page() &&
          std::ranges::binary_search(heads, CollectionOf(change->id()))) {
        writes_.push_back({change->object, change->erased});
      }
    }
  }
  for (const auto& [name, value] : messages_) {
    writes_.push_back({{.key = name, .value = value, .space = Space::kChannels}});
  }
  return writes_;
}

std::string ExplainRefusal(const Buffer& buffer) {
  const auto limit = [](const std::string& deed, size_t bytes) {
    return "would " + deed + " more than the limit of " + std::to_string(bytes / kMiB) + " MiB";
  };
  // A small server has a lower one.
  const std::string origin =
      buffer.max_bytes() < resp::kMaxRequestBytes ? " (it grows with --max_memory)" : "";
  std::string cause;
  switch (buffer.excess()) {
    case Buffer::Excess::kNone:
      cause = "met a damaged collection, which must be deleted";
      break;
    case Buffer::Excess::kBytes:
      cause = limit("write", buffer.max_bytes()) + origin;
      break;
    case Buffer::Excess::kScratch:
      cause = limit("hold in memory", buffer.max_bytes()) + origin;
      break;
    case Buffer::Excess::kWork:
      cause = limit("copy or search", Buffer::kMaxWorkBytes);
      break;
    case Buffer::Excess::kElements:
      cause =
          "would take a collection past the limit of " + std::to_string(kMaxElements) + " elements";
      break;
    case Buffer::Excess::kElementBytes:
      cause = limit("store an element of", kMaxValueBytes);
      break;
    case Buffer::Excess::kPinned:
      cause = limit("pin a collection that takes", kMaxValueBytes);
      break;
    case Buffer::Excess::kScriptTime:
      cause = "ran longer than a script may, which is 0.4 of the setting failure_timeout";
      break;
    case Buffer::Excess::kScriptMemory:
      cause = "took more memory than a script may, which is an eighth of --max_memory";
      break;
    case Buffer::Excess::kOvertaken:
      cause =
          "used a key of another slot that a later request of its pipeline had used (send it "
          "alone, or to a master)";
      break;
    case Buffer::Excess::kKilled:
      cause = "was stopped by SCRIPT KILL";
  }
  return cause + ", so nothing of it was applied";
}

}  // namespace thermos

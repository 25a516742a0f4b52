#include "cacheserver/transaction/read_set.h"

#include <algorithm>
#include <utility>

#include "cacheserver/peer/lane.h"

namespace thermos {
namespace {

using internal::StepMessage;

// Values come with their locks up to this much in all. Others are asked for once their sizes are
// known, and room has been set aside.
constexpr size_t kFirstValueBytes = 256 * kKiB;
// What a key takes here, beyond its name and its value.
constexpr size_t kBytesPerItem = 128;
// A larger value is taken out of its message.
constexpr size_t kMostCopiedBytes = 256;

}  // namespace

ReadSet::ReadSet(const ClusterMap& shape, const SpanningStep& step)
    : shape_(shape), step_(step), arena_(2 * kBytesPerItem * (step.keys.size() + 4)) {
  const size_t most_shares = std::min<size_t>(step.keys.size() + 1, shape.partition_count());
  shares_.reserve(most_shares);
  shares_by_partition_.reserve(most_shares);
  items_by_key_.reserve(step.keys.size());
  AddShare(shape.PartitionOf(step.slot));
  for (const SpanningStep::Key& key : step.keys)
    Need(key.name, key.mode).wants_watch |= key.watched;
  NeedWholeDatabase(step.whole_database);
}

std::optional<ReadSet::Share> ReadSet::FindShare(PartitionId partition) const {
  const auto found = shares_by_partition_.find(partition);
  return found == shares_by_partition_.end() ? std::nullopt : std::optional(found->second);
}

std::string_view ReadSet::Keep(std::string_view bytes) {
  char* const copy = static_cast<char*>(arena_.allocate(bytes.size() + 1, 1));
  return {copy, bytes.copy(copy, bytes.size())};
}

ReadSet::Share ReadSet::AddShare(PartitionId partition) {
  const auto [found, is_new] = shares_by_partition_.try_emplace(partition, shares_.size());
  if (is_new) shares_.push_back({.partition = partition});
  return found->second;
}

ReadSet::Item& ReadSet::Need(std::string_view key, LockMode mode) {
  auto found = items_by_key_.find(key);
  if (found == items_by_key_.end()) {
    Item& added = items_.emplace_back();
    added.key = Keep(key);
    added.share = AddShare(shape_.PartitionOf(SlotOf(key)));
    found = items_by_key_.emplace(added.key, &added).first;
    bytes_ += key.size() + kBytesPerItem;
  }
  Item& item = *found->second;
  item.wanted = std::max(item.wanted, mode);
  if (item.held < item.wanted) Queue(item);
  return item;
}

void ReadSet::Queue(Item& item) {
  if (!std::exchange(item.is_queued, true)) shares_[item.share].queued.push_back(&item);
}

void ReadSet::NeedWholeDatabase(LockMode mode) {
  if (mode <= whole_database_) return;
  whole_database_ = mode;
  for (PartitionId id{}; Raw(id) < shape_.partition_count(); id = Next(id)) AddShare(id);
}

bool ReadSet::WantsLocks(Share share) const {
  const ShareState& state = shares_[share];
  return state.is_new || !state.queued.empty() || state.held < whole_database_ ||
         state.listed.size() < listings_.size();
}

void ReadSet::AskForLocks(Share share, StepMessage& request) {
  ShareState& state = shares_[share];
  const size_t bytes_per_new_key =
      HasAny(step_.access, Access::kRead) && !items_.empty() ? kFirstValueBytes / items_.size() : 0;
  size_t known_bytes = 0;
  size_t new_keys = 0;
  for (state.asked = 0; state.asked < state.queued.size() && known_bytes < kMessageBytes;) {
    const Item& item = *state.queued[state.queued.size() - ++state.asked];
    StepMessage::Key& key = *request.add_keys();
    key.mutable_name()->assign(item.key);
    key.set_mode(Raw(item.wanted));
    key.set_watched(item.wants_watch);
    item.wants_value ? known_bytes += item.info->value_bytes : ++new_keys;
  }
  request.set_value_bytes(known_bytes + new_keys * bytes_per_new_key);
  request.set_watch(Raw(step_.watch));
  request.set_partition_mode(Raw(whole_database_));
  for (; state.listed.size() < listings_.size(); state.listed.emplace_back()) {
    StepMessage::Listing& listing = *request.add_listings();
    listing.set_pattern(listings_[state.listed.size()].pattern);
    listing.set_limit(listings_[state.listed.size()].limit);
  }
}

bool ReadSet::TakeLocked(Share share, StepMessage& answer) {
  ShareState& state = shares_[share];
  if (std::cmp_not_equal(answer.held_size(), state.asked)) return false;
  state.is_new = false;
  state.held = whole_database_;
  state.key_count = answer.key_count();
  for (StepMessage::Held& held : *answer.mutable_held()) {
    Item& item = *state.queued.back();
    if (item.info && !held.found()) return false;
    state.queued.pop_back();
    item.is_queued = false;
    item.held = item.wanted;
    item.watched = held.watched();
    item.pinned = held.pinned();
    if (!held.found() || item.value) continue;
    item.info = KeyInfo{held.value_bytes(), held.expires_at_ms()};
    if (held.expires_at_ms() != kNeverExpires) set_now(held.expires_at_ms());
    if (held.value().size() != held.value_bytes()) continue;
    if (!std::exchange(item.wants_value, false)) bytes_ += held.value_bytes();
    item.value =
        held.value_bytes() <= kMostCopiedBytes
            ? Keep(held.value())
            : std::string_view(large_values_.emplace_front(std::move(*held.mutable_value())));
  }
  return true;
}

bool ReadSet::WantsPages(Share share) const {
  return !std::ranges::all_of(shares_[share].listed, &Listed::complete);
}

bool ReadSet::TakePages(Share share, StepMessage& answer) {
  std::vector<Listed>& listed = shares_[share].listed;
  if (std::cmp_not_equal(answer.listings_size(), listed.size())) return false;
  for (size_t i = 0; i < listed.size(); ++i) {
    StepMessage::Listing& page = *answer.mutable_listings(static_cast<int>(i));
    listed[i].complete = page.complete();
    for (std::string& key : *page.mutable_keys()) {
      bytes_ += listed[i].keys.emplace_back(std::move(key)).size() + sizeof(std::string);
    }
  }
  return true;
}

std::optional<Object> ReadSet::Find(std::string_view key) {
  Item& item = Need(key, LockMode::kShared);
  if (!item.info) return std::nullopt;
  if (item.value) {
    return Object{item.key, *item.value, item.info->expires_at, ObjectType::kString, item.pinned};
  }
  if (!std::exchange(item.wants_value, true)) bytes_ += item.info->value_bytes;
  Queue(item);
  return std::nullopt;
}

std::optional<KeyInfo> ReadSet::Peek(std::string_view key) {
  return Need(key, LockMode::kShared).info;
}

bool ReadSet::IsWatched(std::string_view key, WatchId /*watch*/) {
  return Need(key, LockMode::kShared).watched;
}

bool ReadSet::BeginWrite(std::string_view key) { return Need(key, LockMode::kExclusive).pinned; }

size_t ReadSet::Count() {
  NeedWholeDatabase(LockMode::kShared);
  size_t count = 0;
  for (const ShareState& state : shares_) count += state.key_count;
  return count;
}

void ReadSet::List(std::string_view pattern, size_t limit, KeyVisitor visit) {
  NeedWholeDatabase(LockMode::kShared);
  const auto is_it = [&](const Listing& each) {
    return each.pattern == pattern && each.limit == limit;
  };
  const size_t index = std::ranges::find_if(listings_, is_it) - listings_.begin();
  if (index == listings_.size()) listings_.push_back({std::string(pattern), limit});
  for (const ShareState& state : shares_) {
    if (index >= state.listed.size()) continue;
    for (const std::string& key : state.listed[index].keys) visit(key);
  }
}

void ReadSet::BeginClear() { NeedWholeDatabase(LockMode::kExclusive); }

}  // namespace thermos

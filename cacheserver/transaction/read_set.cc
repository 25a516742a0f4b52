#include "cacheserver/transaction/read_set.h"

#include <algorithm>
#include <utility>

#include "cacheserver/peer/lane.h"

namespace thermos {
namespace {

using internal::StepMessage;

// Values come with their locks, up to this many bytes for the whole step. The others are fetched
// once their sizes are known and room has been reserved.
constexpr size_t kFirstValueBytes = 256 * kKiB;
// What a key takes here, beyond its name and its value.
constexpr size_t kBytesPerItem = 128;
// A larger value is moved out of its message instead of being copied.
constexpr size_t kMostCopiedBytes = 256;

}  // namespace

ReadSet::ReadSet(const ClusterMap& shape, const Paging& paging, const SpanningStep& step)
    : shape_(shape),
      paging_(paging),
      step_(step),
      arena_(2 * kBytesPerItem * (step.keys.size() + 4)) {
  const size_t most_shares = std::min<size_t>(step.keys.size() + 1, shape.partition_count());
  shares_.reserve(most_shares);
  shares_by_partition_.reserve(most_shares);
  items_by_key_.reserve(step.keys.size());
  AddShare(shape.PartitionOf(step.slot));
  for (const SpanningStep::Use& use : step.keys) Need(use.key, use.mode).wants_watch |= use.watched;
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

ReadSet::Item& ReadSet::Need(Key key, LockMode mode) {
  auto found = items_by_key_.find(key);
  if (found == items_by_key_.end()) {
    Item& added = items_.emplace_back();
    added.key = {Keep(key.name), key.space};
    added.share = AddShare(shape_.PartitionOf(HomeSlotOf(key)));
    found = items_by_key_.emplace(added.key, &added).first;
    bytes_ += key.name.size() + kBytesPerItem;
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
    key.mutable_name()->assign(item.key.name);
    key.set_space(Raw(item.key.space));
    key.set_mode(Raw(item.wanted));
    key.set_watched(item.wants_watch);
    item.wants_value ? known_bytes += item.value_bytes : ++new_keys;
  }
  request.set_value_bytes(known_bytes + new_keys * bytes_per_new_key);
  request.set_watch(Raw(step_.watch));
  request.set_partition_mode(Raw(whole_database_));
  for (; state.listed.size() < listings_.size(); state.listed.emplace_back()) {
    StepMessage::Listing& listing = *request.add_listings();
    const auto& [pattern, filter] = listings_[state.listed.size()];
    listing.set_pattern(pattern);
    listing.set_limit(filter.limit);
    listing.set_database(Raw(filter.database));
    listing.set_type(filter.type ? Raw(*filter.type) + 1 : 0);
  }
}

bool ReadSet::TakeLocked(Share share, StepMessage& answer) {
  ShareState& state = shares_[share];
  if (std::cmp_not_equal(answer.held_size(), state.asked)) return false;
  state.is_new = false;
  state.held = whole_database_;
  state.key_counts.assign(answer.key_counts().begin(), answer.key_counts().end());
  for (StepMessage::Held& held : *answer.mutable_held()) {
    Item& item = *state.queued.back();
    if (item.info && !held.found()) return false;
    state.queued.pop_back();
    item.is_queued = false;
    item.held = item.wanted;
    item.watched = held.watched();
    item.pinned = held.pinned();
    if (!held.found() || item.value) continue;
    item.use = {Duration(held.idle_us()),
                held.uses() == 0 ? std::nullopt : std::optional<int>(held.uses() - 1),
                held.raw_bytes()};
    item.is_head = held.is_head();
    item.info = KeyInfo{item.is_head ? held.string_bytes() : held.value_bytes(),
                        held.expires_at_ms(), static_cast<ObjectType>(held.type())};
    if (std::exchange(item.wants_value, false)) bytes_ -= item.value_bytes;
    item.value_bytes = held.value_bytes();
    if (held.expires_at_ms() != kNeverExpires) set_now(held.expires_at_ms());
    if (held.value().size() != held.value_bytes()) continue;
    bytes_ += held.value_bytes();
    item.value =
        held.value_bytes() <= kMostCopiedBytes
            ? Keep(held.value())
            : std::string_view(large_values_.emplace_front(std::move(*held.mutable_value())));
  }
  return true;
}

bool ReadSet::HasKeysIn(Share share, DatabaseSet databases) const {
  const std::vector<size_t>& counts = shares_[share].key_counts;
  for (size_t number = 0; number < counts.size(); ++number) {
    if (counts[number] > 0 && Includes(databases, static_cast<Space>(number))) return true;
  }
  return false;
}

bool ReadSet::WantsListedKeys(Share share) const {
  return !std::ranges::all_of(shares_[share].listed, &Listed::complete);
}

bool ReadSet::TakeListedKeys(Share share, StepMessage& answer) {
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

BufferSource::Lack ReadSet::lack() const {
  for (Share share = 0; share < shares_.size(); ++share) {
    if (WantsLocks(share) || WantsListedKeys(share)) return Lack::kWillFetch;
  }
  return Lack::kNone;
}

std::optional<Object> ReadSet::Find(Key key) {
  Item& item = Need(key, LockMode::kShared);
  if (item.value) {
    return Object{item.key.name, *item.value, item.info->expires_at, item.info->type,
                  item.pinned,   key.space,   item.is_head};
  }
  // A page always exists, and is small unless it holds a large element. So its value is wanted at
  // once, with a guess at its size.
  if (key.is_page() && item.held == LockMode::kNone) item.value_bytes = 2 * paging_.page_bytes();
  if (item.info || (key.is_page() && item.held == LockMode::kNone)) WantValue(item);
  return std::nullopt;
}

void ReadSet::WantValue(Item& item) {
  if (!std::exchange(item.wants_value, true)) bytes_ += item.value_bytes;
  Queue(item);
}

std::optional<KeyInfo> ReadSet::Peek(Key key) { return Need(key, LockMode::kShared).info; }

bool ReadSet::IsWatched(Key key, WatchId /*watch*/) { return Need(key, LockMode::kShared).watched; }

std::optional<KeyUse> ReadSet::UseOf(Key key) {
  const Item& item = Need(key, LockMode::kShared);
  return item.info ? std::optional(item.use) : std::nullopt;
}

bool ReadSet::BeginWrite(Key key) { return Need(key, LockMode::kExclusive).pinned; }

size_t ReadSet::Count(Space database) {
  NeedWholeDatabase(LockMode::kShared);
  size_t count = 0;
  for (const ShareState& state : shares_) {
    if (Raw(database) < state.key_counts.size()) count += state.key_counts[Raw(database)];
  }
  return count;
}

void ReadSet::List(const KeyFilter& filter, KeyVisitor visit) {
  NeedWholeDatabase(LockMode::kShared);
  const auto is_it = [&](const Listing& each) {
    return each.pattern == filter.pattern && each.filter.limit == filter.limit &&
           each.filter.database == filter.database && each.filter.type == filter.type;
  };
  const size_t index = std::ranges::find_if(listings_, is_it) - listings_.begin();
  if (index == listings_.size())
    listings_.push_back(
        {std::string(filter.pattern), {filter.database, {}, filter.type, filter.limit}});
  for (const ShareState& state : shares_) {
    if (index >= state.listed.size()) continue;
    for (const std::string& key : state.listed[index].keys) visit(key);
  }
}

void ReadSet::BeginClear() { NeedWholeDatabase(LockMode::kExclusive); }

}  // namespace thermos

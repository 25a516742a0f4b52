#include "cacheserver/types/stream.h"

namespace thermos {
namespace {

// Consumers must be able to drain a full server, so this many rows of the second tree are stored
// without asking for room. A pending entry takes two rows.
constexpr size_t kRowsWithoutRoom = 2048;

std::string EntryKey(EntryId id) {
  std::string key;
  AppendId(key, id);
  return key;
}

}  // namespace

void AppendId(std::string& key, EntryId id) {
  AppendFixed(key, __builtin_bswap64(id.ms), __builtin_bswap64(id.sequence));
}

EntryId IdAt(const char* bytes) {
  return {LoadBigEndian(bytes), LoadBigEndian(bytes + sizeof(uint64_t))};
}

std::optional<EntryId> EntryId::Next() const {
  if (*this == Max()) return std::nullopt;
  return EntryId{ms + (sequence == UINT64_MAX ? 1 : 0), sequence + 1};
}

std::optional<EntryId> EntryId::Previous() const {
  if (*this == EntryId()) return std::nullopt;
  return EntryId{ms - (sequence == 0 ? 1 : 0), sequence - 1};
}

EntryId StreamEntry::id() const { return IdAt(&element_.key_start().front()); }

std::vector<std::string_view> StreamEntry::words() const {
  std::vector<std::string_view> words;
  const std::string_view value = element_.value();
  for (const char* next = value.data(); next != value.data() + value.size();
       next += words.back().size()) {
    const size_t length = ReadVarint(next);
    words.emplace_back(next, length);
  }
  return words;
}

void Stream::ReadTrailer() {
  static_assert(sizeof state_ + sizeof last_number_ == CollectionLayout::kStreamTrailerBytes);
  std::string_view trailer = stored_trailer();
  if (trailer.empty()) return;
  state_ = TakeFixed<State>(trailer);
  last_number_ = TakeFixed<uint64_t>(trailer);
}

void Stream::set_state(const State& state) {
  state_ = state;
  trailer_changed_ = true;
}

void Stream::Save() {
  if (second_tree().changed() && second_tree().size() > std::max(rows_before_, kRowsWithoutRoom)) {
    buffer().Declare(Access::kGrow);
  }
  std::array<char, CollectionLayout::kStreamTrailerBytes> trailer;
  std::memcpy(trailer.data(), &state_, sizeof state_);
  std::memcpy(trailer.data() + sizeof state_, &last_number_, sizeof last_number_);
  Collection::Save({trailer.data(), trailer.size()}, trailer_changed_);
}

void Stream::PutEntry(EntryId id, std::span<const std::string_view> words) {
  size_t bytes = 0;
  for (const std::string_view word : words) bytes += VarintBytes(word.size()) + word.size();
  std::string entry;
  entry.reserve(sizeof id + bytes);
  AppendId(entry, id);
  for (const std::string_view word : words) {
    AppendVarint(entry, word.size());
    entry.append(word);
  }
  tree().Put(std::string_view(entry).substr(0, sizeof id),
             std::string_view(entry).substr(sizeof id));
}

void Stream::AppendEntry(EntryId id, std::span<const std::string_view> words) {
  PutEntry(id, words);
  set_state({id, state_.max_deleted_id, state_.entries_added + 1});
}

bool Stream::EraseEntry(EntryId id) {
  if (!tree().Erase(EntryKey(id))) return false;
  state_.max_deleted_id = std::max(state_.max_deleted_id, id);
  return true;
}

std::optional<StreamEntry> Stream::FindEntry(EntryId id) const {
  const std::optional<Element> element = tree().Find(EntryKey(id));
  return element ? std::optional(StreamEntry(*element)) : std::nullopt;
}

std::optional<StreamEntry> Stream::EntryAt(size_t rank) const {
  const std::optional<Element> element = tree().At(rank);
  return element ? std::optional(StreamEntry(*element)) : std::nullopt;
}

RankRange Stream::EntriesIn(IdRange ids) const {
  if (ids.first > state_.last_id) return {size(), 0};
  const size_t first = ids.first == EntryId() ? 0 : tree().RankOf(EntryKey(ids.first));
  const size_t end =
      ids.last >= state_.last_id ? size() : tree().RankOf(EntryKey(*ids.last.Next()));
  return RankRange::Between(first, end);
}

void Stream::VisitEntries(RankRange ranks, Visitor<StreamEntry> visit,
                          Tree::Direction direction) const {
  const auto wrap = [visit](const Element& element) { return visit(StreamEntry(element)); };
  tree().Visit(ranks.first, ranks.count, wrap, direction);
}

EntryId Stream::FirstEntryId() const {
  const std::optional<StreamEntry> first = EntryAt(0);
  return first ? first->id() : EntryId();
}

bool Stream::HasDeletionsFrom(EntryId id) const {
  return state_.max_deleted_id != EntryId() && id <= state_.max_deleted_id && size() > 0 &&
         FirstEntryId() <= state_.max_deleted_id;
}

// The tree's ranks could answer more cases, but clients expect null wherever Redis answers null.
int64_t Stream::EntriesAddedUpTo(EntryId id) const {
  const auto added = static_cast<int64_t>(state_.entries_added);
  if (added == 0 || id == state_.last_id || (size() == 0 && id < state_.last_id)) return added;
  if (id > state_.last_id || HasDeletionsFrom(EntryId()) || id > FirstEntryId())
    return ConsumerGroup::kUnknown;
  return added - static_cast<int64_t>(size()) + (id == FirstEntryId() ? 1 : 0);
}

}  // namespace thermos

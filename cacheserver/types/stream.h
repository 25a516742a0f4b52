// A stream, with its consumer groups. Numbers in keys have their highest byte first.
//
// clang-format off
//   first tree    id                                   (length:var bytes)... fields and values
//   second tree   0:u64 name                           a group: number last_id entries_read
//                 (4 * group + 1):u64 name             a consumer: number seen_at
//                 (4 * group + 2):u64 id               pending: delivered_at deliveries consumer
//                 (4 * group + 3):u64 consumer:u64 id  the same entry by its consumer: nothing
//   trailer       last_id  max_deleted_id  entries_added:u64  last number:u64
//   id            ms:u64 sequence:u64
// clang-format on
#pragma once

#include <compare>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "cacheserver/types/collection.h"
#include "cacheserver/types/rank_range.h"

namespace thermos {

struct EntryId {
  static constexpr EntryId Max() { return {UINT64_MAX, UINT64_MAX}; }
  // These return nothing after the highest id, or before the lowest.
  std::optional<EntryId> Next() const;
  std::optional<EntryId> Previous() const;
  auto operator<=>(const EntryId&) const = default;

  uint64_t ms = 0;
  uint64_t sequence = 0;
};

// The range includes both ends.
struct IdRange {
  EntryId first;
  EntryId last = EntryId::Max();
};

// Valid until the stream's entries change.
class StreamEntry {
 public:
  explicit StreamEntry(const Element& element) : element_(element) {}

  EntryId id() const;
  // Fields and values in turn.
  std::vector<std::string_view> words() const;

 private:
  Element element_;
};

// These three structs are copies of what the stream holds. A change takes effect only when it is
// put back.
struct ConsumerGroup {
  static constexpr int64_t kUnknown = -1;

  std::string name;
  uint64_t number = 0;
  EntryId last_id;  // Of what has been delivered.
  int64_t entries_read = kUnknown;
};
struct Consumer {
  std::string name;
  uint64_t number = 0;
  UnixMillis seen_at = 0;
};
struct PendingEntry {
  EntryId id;
  UnixMillis delivered_at = 0;
  uint64_t deliveries = 0;
  std::string consumer;
};

// A visitor returns whether to go on. A visitor of entries may change groups. Other visitors must
// change nothing.
class Stream : private Collection {
 public:
  struct State {
    EntryId last_id;
    EntryId max_deleted_id;
    uint64_t entries_added = 0;
  };
  template <typename Visited>
  using Visitor = absl::FunctionRef<bool(const Visited&)>;

  Stream(Buffer& buffer, Key key, Mode mode = Mode::kOpen)
      : Collection(buffer, key, ObjectType::kStream, mode) {
    ReadTrailer();
  }
  Stream(Buffer& buffer, const Object& object) : Collection(buffer, object) { ReadTrailer(); }

  using Collection::exists;
  using Collection::is_of_other_type;
  using Collection::pages;
  using Collection::set_expiry;
  using Collection::size;

  const State& state() const { return state_; }
  // After this, Save creates the key even if the stream is empty.
  void set_state(const State& state);
  void Save();

  // stream.cc has the entries.
  // The id must be above the last. It becomes the last, and the entry is counted.
  void AppendEntry(EntryId id, std::span<const std::string_view> words);
  // Adds or replaces an entry, and leaves the state as it is.
  void PutEntry(EntryId id, std::span<const std::string_view> words);
  bool EraseEntry(EntryId id);
  void EraseFirst(size_t count) { tree().EraseRange(0, count); }
  std::optional<StreamEntry> FindEntry(EntryId id) const;
  std::optional<StreamEntry> EntryAt(size_t rank) const;
  RankRange EntriesIn(IdRange ids) const;
  RankRange EntriesAfter(EntryId id) const {
    return id.Next() ? EntriesIn({*id.Next()}) : RankRange();
  }
  void VisitEntries(RankRange ranks, Visitor<StreamEntry> visit,
                    Tree::Direction direction = Tree::Direction::kForward) const;
  // 0-0 if there is none.
  EntryId FirstEntryId() const;
  // How many entries were added up to this id, or ConsumerGroup::kUnknown if deletions hide that.
  int64_t EntriesAddedUpTo(EntryId id) const;
  bool HasDeletionsFrom(EntryId id) const;

  // stream_groups.cc has the rest. A group or a consumer without a number is new, and gets one.
  std::optional<ConsumerGroup> FindGroup(std::string_view name) const;
  void PutGroup(ConsumerGroup& group);
  void EraseGroup(const ConsumerGroup& group);
  RankRange Groups() const;
  void VisitGroups(RankRange ranks, Visitor<ConsumerGroup> visit) const;

  std::optional<Consumer> FindConsumer(const ConsumerGroup& group, std::string_view name) const;
  void PutConsumer(const ConsumerGroup& group, Consumer& consumer);
  // Also erases the consumer's pending entries.
  void EraseConsumer(const ConsumerGroup& group, const Consumer& consumer);
  RankRange ConsumersOf(const ConsumerGroup& group) const;
  void VisitConsumers(RankRange ranks, Visitor<Consumer> visit) const;

  std::optional<PendingEntry> FindPending(const ConsumerGroup& group, EntryId id) const;
  // Assigns the pending entry to `consumer`, and takes it from any other consumer that had it.
  void PutPending(const ConsumerGroup& group, const Consumer& consumer, const PendingEntry& entry);
  bool ErasePending(const ConsumerGroup& group, EntryId id);
  // Returns the ranks of the consumer's pending entries, or of the whole group's if `consumer` is
  // null. The next two take such ranks.
  RankRange PendingIn(const ConsumerGroup& group, const Consumer* consumer, IdRange ids = {}) const;
  std::optional<PendingEntry> PendingAt(const ConsumerGroup& group, size_t rank) const;
  void VisitPending(const ConsumerGroup& group, RankRange ranks, Visitor<PendingEntry> visit) const;

 private:
  void ReadTrailer();
  RankRange Between(std::string_view first, std::string_view end) const;
  void EraseFromOwner(const ConsumerGroup& group, const PendingEntry& entry);
  uint64_t NewNumber();

  const size_t rows_before_ = second_tree().size();
  State state_;
  uint64_t last_number_ = 0;
  bool trailer_changed_ = false;
};

// The bytes of an id in a key.
void AppendId(std::string& key, EntryId id);
EntryId IdAt(const char* bytes);

}  // namespace thermos

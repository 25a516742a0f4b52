#include "common/rdb/stream_reader.h"

#include <algorithm>
#include <deque>
#include <string>
#include <vector>

#include "common/base/fixed.h"
#include "common/base/limits.h"
#include "common/rdb/packed_list.h"

namespace thermos::rdb {
namespace {

// A group's pending entries come before their consumers in the file, so they are kept in memory, at
// 40 bytes each.
constexpr uint64_t kMaxPendingInGroup = 10'000'000;
// These bound the memory for one entry's fields, and for a group's or a consumer's name.
constexpr uint64_t kMaxNodeFields = 500'000;
constexpr size_t kMaxStreamNameBytes = kMaxKeyBytes;

class StreamReader {
 public:
  StreamReader(Input& input, Type type, PartCutter& parts)
      : input_(input), type_(type), parts_(parts), state_(parts.stream_state()) {}

  void Read() {
    for (uint64_t left = input_.Length(); left > 0 && input_.ok(); --left) ReadNode();
    ReadState();
    for (uint64_t left = input_.Length(); left > 0 && input_.ok(); --left) ReadGroup();
    if (type_ >= Type::kStreamWithProducers) ReadProducers();
  }

 private:
  struct Delivery {
    StreamId id;
    int64_t delivered_at = 0;
    uint64_t count = 0;
    bool has_owner = false;
  };

  void Damaged(const char* how) {
    input_.Fail(std::string("the data is damaged: a stream ") + how);
  }
  // Parts of an unsupported stream are skipped, so the rest cannot be checked against them.
  bool is_whole() const { return parts_.unsupported_reason().empty(); }

  void ReadNode() {
    input_.String(node_, StreamId::kBytes);
    if (node_.size() != StreamId::kBytes) return Damaged("has a node without an id");
    const StreamId base = {LoadBigEndian(node_.data()), LoadBigEndian(&node_[8])};
    if (!parts_.ReadPacked(node_) || !is_whole()) return;
    PackedList list(input_, Packing::kListpack, node_);
    list.NextInteger();  // The numbers of live and of deleted entries.
    list.NextInteger();
    if (!ReadStrings(list, list.NextInteger(), 1, node_fields_)) return;
    list.NextInteger();
    size_t field_bytes = 0;
    for (const std::string& field : node_fields_) field_bytes += field.size();
    while (!list.done()) {
      const int64_t flags = list.NextInteger();
      const StreamId id = {base.ms + list.NextInteger(), base.sequence + list.NextInteger()};
      const bool repeats = (flags & kEntryHasNodesFields) != 0;
      if (!ReadStrings(list, repeats ? node_fields_.size() : list.NextInteger(), repeats ? 1 : 2,
                       words_)) {
        return;
      }
      list.NextInteger();
      if ((flags & kEntryIsDeleted) != 0 || !input_.ok()) continue;
      if (repeats && !parts_.MayRepeat(field_bytes)) return;
      AddEntry(id, repeats);
    }
  }

  bool ReadStrings(PackedList& list, uint64_t fields, size_t per_field,
                   std::vector<std::string>& strings) {
    strings.clear();
    if (fields == 0 || fields > node_.size()) {
      Damaged("has an entry with an impossible number of fields");
    } else if (fields > kMaxNodeFields) {
      parts_.MarkUnsupported("has an entry with over 500,000 fields");
    } else {
      while (strings.size() < fields * per_field && input_.ok()) strings.emplace_back(list.Next());
    }
    return input_.ok() && is_whole();
  }

  void AddEntry(StreamId id, bool repeats) {
    if (id <= state_.last_id) return Damaged("has entries out of order");
    const size_t strings = words_.size() * (repeats ? 2 : 1);
    size_t bytes = 0;
    for (size_t i = 0; i < words_.size(); ++i) {
      bytes += words_[i].size() + (repeats ? node_fields_[i].size() : 0);
    }
    v1::Elements& part = parts_.PartFor(strings, bytes);
    v1::Elements::Entry& entry = *part.add_entries();
    SetId(id, entry.mutable_id());
    entry.set_items(strings);
    for (size_t i = 0; i < words_.size(); ++i) {
      if (repeats) part.add_items(node_fields_[i]);
      part.add_items(std::move(words_[i]));
    }
    // The stream's real state comes after its entries. Until then, the parts carry the lowest state
    // that fits their entries.
    state_.last_id = id;
    ++state_.entries_added;
  }

  void ReadState() {
    const uint64_t length = input_.Length();
    if (is_whole() && length != state_.entries_added) Damaged("has not the length that it states");
    const StreamId last_id = input_.Id();
    if (last_id < state_.last_id) Damaged("has an entry above its last id");
    state_.last_id = last_id;
    if (type_ < Type::kStreamWithCounters) return;
    input_.Id();  // The first entry's.
    state_.max_deleted_id = input_.Id();
    state_.entries_added = std::max(state_.entries_added, input_.Length());
    if (state_.entries_added > INT64_MAX) Damaged("has an impossible count of entries");
  }

  void ReadName(std::string& name) {
    if (!input_.String(name, kMaxStreamNameBytes)) {
      parts_.MarkUnsupported("has a group or a consumer whose name is over 64 KiB");
    }
  }

  void ReadGroup() {
    ReadName(group_);
    v1::Elements::Group& group = *parts_.PartFor(2, group_.size()).add_groups();
    group.set_name(group_);
    SetId(input_.Id(), group.mutable_last_id());
    const auto read =
        type_ < Type::kStreamWithCounters ? -1 : static_cast<int64_t>(input_.Length());
    group.set_entries_read(std::max<int64_t>(read, -1));
    ReadDeliveries();

    std::string consumer;
    for (uint64_t left = input_.Length(); left > 0 && input_.ok(); --left) {
      ReadName(consumer);
      AddConsumer(consumer, input_.Fixed<int64_t>());
      if (type_ >= Type::kStreamWithActiveTimes) input_.Fixed<int64_t>();
      ReadOwnedIds(consumer, input_.Length());
    }
    if (const uint64_t released = type_ >= Type::kStreamWithReleasedEntries ? input_.Length() : 0) {
      AddConsumer("", 0);
      ReadOwnedIds("", released);
    }
    if (is_whole() && !std::ranges::all_of(deliveries_, &Delivery::has_owner)) {
      Damaged("has a pending entry without a consumer");
    }
  }

  void ReadDeliveries() {
    deliveries_.clear();
    uint64_t left = input_.Length();
    if (left > kMaxPendingInGroup)
      parts_.MarkUnsupported("has over 10 million pending entries in a group");
    for (; left > 0 && input_.ok(); --left) {
      const Delivery delivery = {input_.RawId(), input_.Fixed<int64_t>(), input_.Length()};
      if (!is_whole()) continue;
      if (!deliveries_.empty() && delivery.id <= deliveries_.back().id) {
        Damaged("has pending entries out of order");
      }
      deliveries_.push_back(delivery);
    }
  }

  void AddConsumer(const std::string& name, int64_t seen_at) {
    if (!is_whole() || !parts_.MayRepeat(group_.size())) return;
    v1::Elements::Consumer& consumer =
        *parts_.PartFor(3, group_.size() + name.size()).add_consumers();
    consumer.set_group(group_);
    consumer.set_name(name);
    consumer.set_seen_at_ms(seen_at);
  }

  void ReadOwnedIds(const std::string& consumer, uint64_t count) {
    for (; count > 0 && input_.ok(); --count) {
      const StreamId id = input_.RawId();
      if (!is_whole()) continue;
      const auto found = std::ranges::lower_bound(deliveries_, id, {}, &Delivery::id);
      if (found == deliveries_.end() || found->id != id || std::exchange(found->has_owner, true)) {
        return Damaged("has a consumer with an entry that is not pending");
      }
      if (!parts_.MayRepeat(group_.size() + consumer.size())) continue;
      v1::Elements::Pending& pending =
          *parts_.PartFor(4, group_.size() + consumer.size()).add_pending();
      pending.set_group(group_);
      pending.set_consumer(consumer);
      SetId(id, pending.mutable_id());
      pending.set_delivered_at_ms(found->delivered_at);
      pending.set_deliveries(found->count);
    }
  }

  // What XADD's option IDMP remembers. Two settings come before it, and two counters after it.
  void ReadProducers() {
    input_.Length();
    input_.Length();
    for (uint64_t producers = input_.Length(); producers > 0 && input_.ok(); --producers) {
      input_.SkipString();
      for (uint64_t left = input_.Length(); left > 0 && input_.ok(); --left) {
        parts_.MarkUnsupported("is a stream with the ids of idempotent producers");
        input_.SkipString();
        input_.Id();
      }
    }
    input_.Length();
    input_.Length();
  }

  Input& input_;
  const Type type_;
  PartCutter& parts_;
  PartCutter::StreamState& state_;
  std::string node_;
  std::vector<std::string> node_fields_;
  std::vector<std::string> words_;  // Of an entry: its values, or its fields and values.
  std::string group_;
  std::deque<Delivery> deliveries_;  // Of that group, by id.
};

}  // namespace

void ReadStream(Input& input, Type type, PartCutter& parts) {
  StreamReader(input, type, parts).Read();
}

}  // namespace thermos::rdb

#include "cacheserver/types/elements.h"
#include "cacheserver/types/sorted_set.h"
#include "cacheserver/types/stream.h"

namespace thermos {
namespace {

// About what a field of a message takes in memory, beyond its bytes.
constexpr size_t kBytesPerField = 48;

void SetId(EntryId id, v1::Elements::Id* out) {
  out->set_ms(id.ms);
  out->set_sequence(id.sequence);
}

struct Exporter {
  bool has_room() const { return bytes < max_bytes; }
  // Adds one to `count` and its size to `bytes`. Returns whether there is room for more.
  bool Counted(size_t& count, size_t name_bytes = 0) {
    ++count;
    bytes += kBytesPerField + name_bytes;
    return has_room();
  }
  void AddItem(std::string_view item) {
    part.add_items(item.data(), item.size());
    bytes += kBytesPerField + item.size();
  }

  // Each returns whether it has come to the end.
  bool AddPlain(const Collection& collection, ObjectType type) {
    collection.tree().Visit(progress.elements, SIZE_MAX, [&](const Element& element) {
      if (type != ObjectType::kList) AddItem(element.key());
      if (type != ObjectType::kSet) AddItem(element.value());
      return Counted(progress.elements);
    });
    return progress.elements == collection.size();
  }

  bool AddSorted(const SortedSet& set) {
    set.Visit(progress.elements, SIZE_MAX, [&](std::string_view member, double score) {
      AddItem(member);
      part.add_scores(score);
      return Counted(progress.elements);
    });
    return progress.elements == set.size();
  }

  bool AddStream(const Stream& stream) {
    SetId(stream.state().last_id, part.mutable_last_id());
    SetId(stream.state().max_deleted_id, part.mutable_max_deleted_id());
    part.set_entries_added(stream.state().entries_added);
    stream.VisitEntries({progress.elements, SIZE_MAX}, [&](const StreamEntry& entry) {
      const std::vector<std::string_view> words = entry.words();
      SetId(entry.id(), part.add_entries()->mutable_id());
      part.mutable_entries()->rbegin()->set_items(words.size());
      for (const std::string_view word : words) AddItem(word);
      return Counted(progress.elements);
    });
    stream.VisitGroups(stream.Groups().Skip(progress.groups), [&](const ConsumerGroup& group) {
      if (!has_room() || !AddGroup(stream, group)) return false;
      ++progress.groups;
      progress.rows_of_group = 0;
      return true;
    });
    return progress.elements == stream.size() && progress.groups == stream.Groups().count;
  }

  bool AddGroup(const Stream& stream, const ConsumerGroup& group) {
    size_t& rows = progress.rows_of_group;
    if (rows == 0) {
      v1::Elements::Group& out = *part.add_groups();
      out.set_name(group.name);
      SetId(group.last_id, out.mutable_last_id());
      out.set_entries_read(group.entries_read);
      Counted(rows, group.name.size());
    }
    const RankRange consumers = stream.ConsumersOf(group);
    stream.VisitConsumers(consumers.Skip(rows - 1), [&](const Consumer& consumer) {
      v1::Elements::Consumer& out = *part.add_consumers();
      out.set_group(group.name);
      out.set_name(consumer.name);
      out.set_seen_at_ms(consumer.seen_at);
      return Counted(rows, group.name.size() + consumer.name.size());
    });
    if (rows < 1 + consumers.count) return false;
    const RankRange pending = stream.PendingIn(group, nullptr);
    stream.VisitPending(group, pending.Skip(rows - 1 - consumers.count),
                        [&](const PendingEntry& entry) {
                          v1::Elements::Pending& out = *part.add_pending();
                          out.set_group(group.name);
                          out.set_consumer(entry.consumer);
                          SetId(entry.id, out.mutable_id());
                          out.set_delivered_at_ms(entry.delivered_at);
                          out.set_deliveries(entry.deliveries);
                          return Counted(rows, group.name.size() + entry.consumer.size());
                        });
    return rows == 1 + consumers.count + pending.count;
  }

  const size_t max_bytes;
  ExportProgress& progress;
  v1::Elements& part;
  size_t bytes = 0;
};

}  // namespace

size_t ExportElements(Buffer& buffer, const Object& collection, size_t max_bytes,
                      ExportProgress& progress, v1::Elements& part) {
  part.set_type(PublicTypeOf(collection.type));
  part.set_continues(std::exchange(progress.has_begun, true));
  part.set_offset(progress.elements);
  Exporter exporter{max_bytes, progress, part};
  // A stream's pages are not released on the way, because a group is still in use while its rows
  // are visited.
  const Buffer::Streaming streaming(buffer, collection.type != ObjectType::kStream);
  switch (collection.type) {
    case ObjectType::kSortedSet:
      part.set_has_more(!exporter.AddSorted(SortedSet(buffer, collection)));
      break;
    case ObjectType::kStream:
      part.set_has_more(!exporter.AddStream(Stream(buffer, collection)));
      break;
    default:
      part.set_has_more(!exporter.AddPlain(Collection(buffer, collection), collection.type));
  }
  return exporter.bytes;
}

}  // namespace thermos

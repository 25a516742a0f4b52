#include "common/rdb/writer.h"

#include <algorithm>
#include <span>

#include "absl/strings/str_format.h"
#include "common/base/fixed.h"

namespace thermos::rdb {
namespace {

// Redis's defaults. It keeps the nodes that it loads, and trims a stream by whole ones.
constexpr size_t kFullNodeBytes = 4096;
constexpr int64_t kFullNodeEntries = 100;
// About what a group, a consumer or a pending entry takes, beyond a name.
constexpr size_t kBytesPerRow = 64;

using Words = std::span<const std::string* const>;

StreamId IdOf(const v1::Elements::Id& id) { return {id.ms(), id.sequence()}; }

void AppendId(StreamId id, std::string& out) {
  AppendLength(id.ms, out);
  AppendLength(id.sequence, out);
}

void AppendRawId(StreamId id, std::string& out) {
  AppendBigEndian(out, id.ms);
  AppendBigEndian(out, id.sequence);
}

// A node of a stream. It takes its id and its fields from its first entry, which must outlive it.
class NodeBuilder {
 public:
  NodeBuilder(StreamId id, Words words, ListpackForm form)
      : id_(id), first_words_(words), form_(form) {}

  bool is_full() const { return count_ == kFullNodeEntries || entries_.bytes() >= kFullNodeBytes; }

  void Add(StreamId id, Words words) {
    bool repeats = words.size() == first_words_.size();
    for (size_t i = 0; repeats && i < words.size(); i += 2) repeats = *words[i] == *first_words_[i];
    const int64_t fields = std::ssize(words) / 2;
    entries_.Add(repeats ? kEntryHasNodesFields : 0);
    entries_.Add(static_cast<int64_t>(id.ms - id_.ms));
    entries_.Add(static_cast<int64_t>(id.sequence - id_.sequence));
    if (!repeats) entries_.Add(fields);
    for (size_t i = 0; i < words.size(); ++i) {
      if (!repeats || i % 2 == 1) entries_.Add(*words[i]);
    }
    entries_.Add(repeats ? 3 + fields : 4 + 2 * fields);  // The elements before this one.
    ++count_;
  }

  // Returns whether the bytes depend on the form.
  bool AppendTo(std::string& out) const {
    ListpackBuilder node(form_);
    node.Add(count_);
    node.Add(int64_t{0});  // None is deleted.
    node.Add(std::ssize(first_words_) / 2);
    for (size_t i = 0; i < first_words_.size(); i += 2) node.Add(*first_words_[i]);
    node.Add(int64_t{0});
    node.Add(entries_);
    AppendLength(StreamId::kBytes, out);
    AppendRawId(id_, out);
    AppendString(node.Build(), out);
    return node.depends_on_form();
  }

 private:
  const StreamId id_;
  const Words first_words_;
  const ListpackForm form_;
  ListpackBuilder entries_{form_};
  int64_t count_ = 0;
};

}  // namespace

void AppendLength(uint64_t length, std::string& out) {
  if (length < 0x40) {
    AppendFixed(out, static_cast<uint8_t>(length));
  } else if (length < 0x4000) {
    AppendFixed(out, __builtin_bswap16(0x4000 | length));
  } else if (length <= UINT32_MAX) {
    AppendFixed(out, uint8_t{0x80}, __builtin_bswap32(length));
  } else {
    AppendFixed(out, uint8_t{0x81}, __builtin_bswap64(length));
  }
}

void AppendString(std::string_view text, std::string& out) {
  AppendLength(text.size(), out);
  out += text;
}

std::string FileHeader(int version) { return absl::StrFormat("REDIS%04d", version); }

void AppendSelect(uint64_t database, std::string& out) {
  AppendFixed(out, Opcode::kSelect);
  AppendLength(database, out);
}

void AppendKey(Type type, std::string_view name, UnixMillis expires_at, std::string& out) {
  if (expires_at != 0) AppendFixed(out, Opcode::kExpiryInMillis, expires_at);
  AppendFixed(out, type);
  AppendString(name, out);
}

std::string FileTrailer(std::optional<uint64_t> checksum) {
  std::string trailer;
  AppendFixed(trailer, Opcode::kEnd);
  AppendFixed(trailer, checksum ? ExtendChecksum(*checksum, trailer) : 0);
  return trailer;
}

Type CollectionWriter::type() const {
  switch (type_) {
    case v1::Elements::HASH:
      return Type::kHash;
    case v1::Elements::LIST:
      return Type::kList;
    case v1::Elements::SET:
      return Type::kSet;
    case v1::Elements::SORTED_SET:
      return Type::kSortedSet;
    default:
      return Type::kStreamWithCounters;
  }
}

void CollectionWriter::Add(const v1::Elements& part, std::string& body) {
  type_ = part.type();
  if (type_ == v1::Elements::STREAM) {
    AddEntries(part, body);
    return AddGroups(part);
  }
  for (int i = 0; i < part.items_size(); ++i) {
    AppendString(part.items(i), body);
    if (type_ == v1::Elements::SORTED_SET) AppendFixed(body, part.scores(i));
  }
  count_ += part.items_size() / (type_ == v1::Elements::HASH ? 2 : 1);
}

void CollectionWriter::AddEntries(const v1::Elements& part, std::string& body) {
  last_id_ = IdOf(part.last_id());
  max_deleted_id_ = IdOf(part.max_deleted_id());
  entries_added_ = part.entries_added();
  Words rest(part.items().data(), part.items_size());
  for (auto entry = part.entries().begin(); entry != part.entries().end(); ++count_) {
    NodeBuilder node(IdOf(entry->id()), rest.first(entry->items()), form_);
    for (; entry != part.entries().end() && !node.is_full(); ++entry) {
      if (entries_++ == 0) first_id_ = IdOf(entry->id());
      node.Add(IdOf(entry->id()), rest.first(entry->items()));
      rest = rest.subspan(entry->items());
    }
    depends_on_form_ |= node.AppendTo(body);
  }
}

void CollectionWriter::AddGroups(const v1::Elements& part) {
  for (const v1::Elements::Group& each : part.groups()) {
    groups_[each.name()] = {.last_id = IdOf(each.last_id()), .entries_read = each.entries_read()};
    held_bytes_ += kBytesPerRow + each.name().size();
  }
  for (const v1::Elements::Consumer& each : part.consumers()) {
    groups_[each.group()].consumers[each.name()].seen_at = each.seen_at_ms();
    held_bytes_ += kBytesPerRow + each.name().size();
  }
  for (const v1::Elements::Pending& each : part.pending()) {
    Group& group = groups_[each.group()];
    ++group.pending_count;
    AppendRawId(IdOf(each.id()), group.pending);
    AppendFixed(group.pending, each.delivered_at_ms());
    AppendLength(each.deliveries(), group.pending);
    AppendRawId(IdOf(each.id()), group.consumers[each.consumer()].pending_ids);
    held_bytes_ += kBytesPerRow;
  }
}

void CollectionWriter::AppendTail(std::string& out) const {
  if (type_ != v1::Elements::STREAM) return;
  AppendLength(entries_, out);
  for (const StreamId id : {last_id_, first_id_, max_deleted_id_}) AppendId(id, out);
  AppendLength(entries_added_, out);
  AppendLength(groups_.size(), out);
  for (const auto& [name, group] : groups_) {
    AppendString(name, out);
    AppendId(group.last_id, out);
    AppendLength(group.entries_read, out);
    AppendLength(group.pending_count, out);
    out += group.pending;
    AppendLength(group.consumers.size(), out);
    for (const auto& [consumer_name, consumer] : group.consumers) {
      AppendString(consumer_name, out);
      AppendFixed(out, consumer.seen_at);
      AppendLength(consumer.pending_ids.size() / StreamId::kBytes, out);
      out += consumer.pending_ids;
    }
  }
}

}  // namespace thermos::rdb

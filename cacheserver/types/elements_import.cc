#include <algorithm>
#include <cmath>

#include "cacheserver/types/elements.h"
#include "cacheserver/types/sorted_set.h"
#include "cacheserver/types/stream.h"
#include "common/kv/wire.h"

namespace thermos {
namespace {

// A parsed field can take thirty times the bytes that it has on the wire, so their number is
// limited.
constexpr size_t kMaxFieldsInPart = size_t{1} << 20;

absl::Status InvalidElements(const char* why) {
  return absl::InvalidArgumentError(std::string("the elements ") + why);
}

EntryId IdOf(const v1::Elements::Id& id) { return {id.ms(), id.sequence()}; }

absl::Status Parse(std::string_view encoded, v1::Elements& part) {
  size_t fields = 0;
  WireField field;
  for (std::string_view rest = encoded; TakeField(rest, field);) ++fields;
  if (fields > kMaxFieldsInPart)
    return InvalidElements("have more than 1,048,576 fields: send them in parts");
  if (!part.ParseFromArray(encoded.data(), static_cast<int>(encoded.size())))
    return InvalidElements("are malformed");
  const v1::Elements::Type type = part.type();
  if (type == v1::Elements::STRING || !v1::Elements::Type_IsValid(type))
    return InvalidElements("have no collection's type");
  if (type == v1::Elements::HASH && part.items_size() % 2 != 0)
    return InvalidElements("have a field without a value");
  if (part.scores_size() != (type == v1::Elements::SORTED_SET ? part.items_size() : 0)) {
    return InvalidElements("need a score for each member of a sorted set, and no other");
  }
  if (std::ranges::any_of(part.scores(), [](double score) { return std::isnan(score); })) {
    return InvalidElements("have a score that is not a number");
  }
  const bool has_stream_rows =
      part.entries_size() + part.groups_size() + part.consumers_size() + part.pending_size() > 0;
  if (type != v1::Elements::STREAM && has_stream_rows)
    return InvalidElements("have entries or groups, but are no stream");
  if (type != v1::Elements::STREAM && part.items().empty() && !part.continues())
    return InvalidElements("are empty");
  return absl::OkStatus();
}

absl::Status AddTo(Collection& collection, const v1::Elements& part) {
  Tree& tree = collection.tree();
  for (int i = 0; i < part.items_size(); ++i) {
    if (part.type() == v1::Elements::HASH) {
      if (i % 2 == 1) tree.Put(part.items(i - 1), part.items(i));
    } else if (part.type() == v1::Elements::SET) {
      tree.Add(part.items(i), {});
    } else if (part.offset() + i >= tree.size()) {
      tree.Insert(tree.size(), part.items(i));
    }
  }
  return absl::OkStatus();
}

absl::Status AddTo(SortedSet& set, const v1::Elements& part) {
  for (int i = 0; i < part.items_size(); ++i) set.Put(part.items(i), part.scores(i));
  return absl::OkStatus();
}

absl::Status AddGroupsTo(Stream& stream, const v1::Elements& part) {
  for (const v1::Elements::Group& each : part.groups()) {
    if (each.entries_read() < ConsumerGroup::kUnknown)
      return InvalidElements("have a group whose entries_read is below -1");
    ConsumerGroup group{each.name(), stream.FindGroup(each.name()).value_or(ConsumerGroup()).number,
                        IdOf(each.last_id()), each.entries_read()};
    stream.PutGroup(group);
  }
  for (const v1::Elements::Consumer& each : part.consumers()) {
    const std::optional<ConsumerGroup> group = stream.FindGroup(each.group());
    if (!group) return InvalidElements("have a consumer without its group");
    Consumer consumer{each.name(),
                      stream.FindConsumer(*group, each.name()).value_or(Consumer()).number,
                      std::max<UnixMillis>(each.seen_at_ms(), 0)};
    stream.PutConsumer(*group, consumer);
  }
  for (const v1::Elements::Pending& each : part.pending()) {
    const std::optional<ConsumerGroup> group = stream.FindGroup(each.group());
    const std::optional<Consumer> consumer =
        group ? stream.FindConsumer(*group, each.consumer()) : std::nullopt;
    if (!consumer) return InvalidElements("have a pending entry without its consumer");
    stream.PutPending(
        *group, *consumer,
        {IdOf(each.id()), std::max<UnixMillis>(each.delivered_at_ms(), 0), each.deliveries()});
  }
  return absl::OkStatus();
}

// Clients may have added entries since the first part, so the stream's state never goes back.
absl::Status AddTo(Stream& stream, const v1::Elements& part) {
  if (part.entries_added() > INT64_MAX)
    return InvalidElements("have an entries_added above 2^63 - 1");
  if (IdOf(part.last_id()) >= stream.state().last_id) {
    stream.set_state({IdOf(part.last_id()), IdOf(part.max_deleted_id()), part.entries_added()});
  }
  const std::vector<std::string_view> items(part.items().begin(), part.items().end());
  std::span<const std::string_view> rest = items;
  for (const v1::Elements::Entry& entry : part.entries()) {
    const EntryId id = IdOf(entry.id());
    if (id == EntryId() || id > IdOf(part.last_id()))
      return InvalidElements("have an entry whose id is 0-0, or above last_id");
    if (entry.items() == 0 || entry.items() % 2 != 0 || entry.items() > rest.size()) {
      return InvalidElements("have an entry without pairs of fields and values");
    }
    stream.PutEntry(id, rest.first(entry.items()));
    rest = rest.subspan(entry.items());
  }
  return rest.empty() ? AddGroupsTo(stream, part)
                      : InvalidElements("have items that belong to no entry");
}

template <typename Kind>
absl::StatusOr<bool> Import(Kind&& collection, const v1::Elements& part, UnixMillis expires_at) {
  if (part.continues() && (!collection.exists() || collection.size() < part.offset())) return false;
  if (absl::Status added = AddTo(collection, part); !added.ok()) return added;
  if (!part.continues()) collection.set_expiry(expires_at);
  collection.Save();
  return true;
}

}  // namespace

absl::StatusOr<bool> ImportElements(Buffer& buffer, Key key, std::string_view encoded,
                                    UnixMillis expires_at) {
  v1::Elements part;
  if (absl::Status parsed = Parse(encoded, part); !parsed.ok()) return parsed;
  if (!part.continues() && part.offset() != 0)
    return InvalidElements("have an offset, but continue nothing");
  return ImportElements(buffer, key, part, expires_at);
}

absl::StatusOr<bool> ImportElements(Buffer& buffer, Key key, const v1::Elements& part,
                                    UnixMillis expires_at) {
  const Collection::Mode mode =
      part.continues() ? Collection::Mode::kOpen : Collection::Mode::kReplace;
  switch (const auto type = static_cast<ObjectType>(part.type())) {
    case ObjectType::kSortedSet:
      return Import(SortedSet(buffer, key, mode), part, expires_at);
    case ObjectType::kStream:
      return Import(Stream(buffer, key, mode), part, expires_at);
    default:
      return Import(Collection(buffer, key, type, mode), part, expires_at);
  }
}

}  // namespace thermos

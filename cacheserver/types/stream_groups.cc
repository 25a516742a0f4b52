// A stream's consumer groups, which lie in its second tree.

#include "cacheserver/types/stream.h"

namespace thermos {
namespace {

// The kinds of row. A key begins with 4 times its group's number plus the kind. The rows of the
// groups themselves begin with 0.
enum class Row : uint64_t { kConsumer = 1, kPending = 2, kConsumersPending = 3, kEnd = 4 };

constexpr size_t kNumberBytes = sizeof(uint64_t);

std::string KeyFrom(uint64_t number, std::string_view rest = {}) {
  std::string key;
  AppendBigEndian(key, number);
  return key.append(rest);
}

std::string RowKey(const ConsumerGroup& group, Row row, std::string_view rest = {}) {
  return KeyFrom(Raw(Row::kEnd) * group.number + Raw(row), rest);
}

std::string PendingKey(const ConsumerGroup& group, const Consumer* consumer, EntryId id) {
  std::string key = RowKey(group, consumer == nullptr ? Row::kPending : Row::kConsumersPending);
  if (consumer != nullptr) AppendBigEndian(key, consumer->number);
  AppendId(key, id);
  return key;
}

// The numbers stay as they are if the step lacks the element's page.
template <typename... Numbers>
std::string_view TakeNumbers(const Element& element, Numbers&... numbers) {
  std::string_view value = element.value();
  if (value.size() >= (sizeof numbers + ...)) ((numbers = TakeFixed<Numbers>(value)), ...);
  return value;
}

ConsumerGroup GroupIn(const Element& element) {
  ConsumerGroup group{std::string(element.key().substr(kNumberBytes))};
  TakeNumbers(element, group.number, group.last_id, group.entries_read);
  return group;
}

Consumer ConsumerIn(const Element& element) {
  Consumer consumer{std::string(element.key().substr(kNumberBytes))};
  TakeNumbers(element, consumer.number, consumer.seen_at);
  return consumer;
}

EntryId IdEnding(std::string_view key) { return IdAt(key.data() + key.size() - sizeof(EntryId)); }

PendingEntry PendingEntryIn(const Element& element) {
  PendingEntry entry{IdEnding(element.key())};
  entry.consumer = TakeNumbers(element, entry.delivered_at, entry.deliveries);
  return entry;
}

}  // namespace

uint64_t Stream::NewNumber() {
  trailer_changed_ = true;
  return ++last_number_;
}

RankRange Stream::Between(std::string_view first, std::string_view end) const {
  return RankRange::Between(second_tree().RankOf(first), second_tree().RankOf(end));
}

std::optional<ConsumerGroup> Stream::FindGroup(std::string_view name) const {
  const std::optional<Element> element = second_tree().Find(KeyFrom(0, name));
  return element ? std::optional(GroupIn(*element)) : std::nullopt;
}

void Stream::PutGroup(ConsumerGroup& group) {
  if (group.number == 0) group.number = NewNumber();
  std::string value;
  AppendFixed(value, group.number, group.last_id, group.entries_read);
  second_tree().Put(KeyFrom(0, group.name), value);
}

void Stream::EraseGroup(const ConsumerGroup& group) {
  const RankRange rows = Between(RowKey(group, Row::kConsumer), RowKey(group, Row::kEnd));
  second_tree().EraseRange(rows.first, rows.count);
  second_tree().Erase(KeyFrom(0, group.name));
}

RankRange Stream::Groups() const { return {0, second_tree().RankOf(KeyFrom(1))}; }

void Stream::VisitGroups(RankRange ranks, Visitor<ConsumerGroup> visit) const {
  second_tree().Visit(ranks.first, ranks.count,
                      [visit](const Element& element) { return visit(GroupIn(element)); });
}

std::optional<Consumer> Stream::FindConsumer(const ConsumerGroup& group,
                                             std::string_view name) const {
  const std::optional<Element> element = second_tree().Find(RowKey(group, Row::kConsumer, name));
  return element ? std::optional(ConsumerIn(*element)) : std::nullopt;
}

void Stream::PutConsumer(const ConsumerGroup& group, Consumer& consumer) {
  if (consumer.number == 0) consumer.number = NewNumber();
  std::string value;
  AppendFixed(value, consumer.number, consumer.seen_at);
  second_tree().Put(RowKey(group, Row::kConsumer, consumer.name), value);
}

void Stream::EraseConsumer(const ConsumerGroup& group, const Consumer& consumer) {
  std::vector<EntryId> ids;
  VisitPending(group, PendingIn(group, &consumer), [&](const PendingEntry& entry) {
    ids.push_back(entry.id);
    return buffer().MayHold(ids.size() * sizeof(EntryId));
  });
  for (const EntryId id : ids) second_tree().Erase(PendingKey(group, nullptr, id));
  const RankRange own = PendingIn(group, &consumer);
  second_tree().EraseRange(own.first, own.count);
  second_tree().Erase(RowKey(group, Row::kConsumer, consumer.name));
}

RankRange Stream::ConsumersOf(const ConsumerGroup& group) const {
  return Between(RowKey(group, Row::kConsumer), RowKey(group, Row::kPending));
}

void Stream::VisitConsumers(RankRange ranks, Visitor<Consumer> visit) const {
  second_tree().Visit(ranks.first, ranks.count,
                      [visit](const Element& element) { return visit(ConsumerIn(element)); });
}

std::optional<PendingEntry> Stream::FindPending(const ConsumerGroup& group, EntryId id) const {
  const std::optional<Element> element = second_tree().Find(PendingKey(group, nullptr, id));
  return element ? std::optional(PendingEntryIn(*element)) : std::nullopt;
}

void Stream::EraseFromOwner(const ConsumerGroup& group, const PendingEntry& entry) {
  if (const std::optional<Consumer> owner = FindConsumer(group, entry.consumer)) {
    second_tree().Erase(PendingKey(group, &*owner, entry.id));
  }
}

void Stream::PutPending(const ConsumerGroup& group, const Consumer& consumer,
                        const PendingEntry& entry) {
  const std::optional<PendingEntry> old = FindPending(group, entry.id);
  if (old && old->consumer != consumer.name) EraseFromOwner(group, *old);
  std::string value;
  AppendFixed(value, entry.delivered_at, entry.deliveries);
  second_tree().Put(PendingKey(group, nullptr, entry.id), value.append(consumer.name));
  second_tree().Add(PendingKey(group, &consumer, entry.id), {});
}

bool Stream::ErasePending(const ConsumerGroup& group, EntryId id) {
  const std::optional<PendingEntry> entry = FindPending(group, id);
  if (!entry) return false;
  EraseFromOwner(group, *entry);
  return second_tree().Erase(PendingKey(group, nullptr, id));
}

RankRange Stream::PendingIn(const ConsumerGroup& group, const Consumer* consumer,
                            IdRange ids) const {
  return Between(PendingKey(group, consumer, ids.first),
                 PendingKey(group, consumer, ids.last).append(1, '\0'));
}

std::optional<PendingEntry> Stream::PendingAt(const ConsumerGroup& group, size_t rank) const {
  std::optional<PendingEntry> found;
  VisitPending(group, {rank, 1},
               [&found](const PendingEntry& entry) { return (found = entry).has_value(); });
  return found;
}

// A row in a consumer's list has no value, so the entry is looked up in the group's list. While the
// step lacks a page, the ranks may be wrong and point at rows of any kind.
void Stream::VisitPending(const ConsumerGroup& group, RankRange ranks,
                          Visitor<PendingEntry> visit) const {
  const std::string own_row = RowKey(group, Row::kPending);
  second_tree().Visit(ranks.first, ranks.count, [&](const Element& element) {
    if (element.key_start().starts_with(own_row)) return visit(PendingEntryIn(element));
    if (element.value_bytes() > 0) return false;
    const std::optional<PendingEntry> entry = FindPending(group, IdEnding(element.key()));
    return !entry || visit(*entry);
  });
}

}  // namespace thermos

#include <algorithm>
#include <deque>
#include <optional>
#include <set>
#include <string_view>
#include <utility>

#include "client/kvctl/collections/cursor.h"
#include "client/kvctl/transfer/records/elements.h"

namespace thermos::kvctl {
namespace {

// Of a map, or of RESP2's list of names and values. An empty reply if there is no such field.
const v1::Reply& FieldOf(const v1::Reply& reply, std::string_view name) {
  for (const v1::Reply::Map::Entry& entry : reply.map().entries()) {
    if (entry.key().value() == name) return entry.value();
  }
  const auto& words = reply.list().elements();
  for (int i = 0; i + 1 < words.size(); i += 2) {
    if (words[i].value() == name) return words[i + 1];
  }
  return v1::Reply::default_instance();
}

// Servers tell how long something has been idle. Counting back from this machine's clock keeps
// that time, whatever the source's clock says.
UnixMillis TimeOfIdle(const v1::Reply& idle_ms) {
  const UnixMillis now = SystemClock().WallNow();
  return now - std::clamp<int64_t>(idle_ms.integer(), 0, now);
}

// Reads the stream's state and groups, then its entries, then each group's consumers and pending
// entries.
class StreamCursor final : public Cursor {
 public:
  explicit StreamCursor(bool with_groups) : with_groups_(with_groups) {}

  CommandGroup NextCommands(const std::string& key, size_t count) override {
    count_ = count;
    const std::string most = std::to_string(count);
    if (stage_ == Stage::kStart) {
      return {{"XINFO", "STREAM", key},
              {"XINFO", "GROUPS", key},
              {"XRANGE", key, "-", "+", "COUNT", most}};
    }
    if (stage_ == Stage::kEntries) return {{"XRANGE", key, from_, IdText(last_id_), "COUNT", most}};
    const std::string& group = groups_.front().name();
    CommandGroup commands = {{"XPENDING", key, group, from_, IdText(last_id_), most}};
    if (stage_ == Stage::kGroupStart) commands.push_back({"XINFO", "CONSUMERS", key, group});
    return commands;
  }

  absl::Status Take(std::span<v1::Reply> replies, PartBuilder& parts) override {
    bool is_good = false;
    switch (stage_) {
      case Stage::kStart:
        is_good = TakeState(replies[0], parts.header().elements) && TakeGroups(replies[1]) &&
                  TakeEntries(replies[2], parts);
        break;
      case Stage::kEntries:
        is_good = TakeEntries(replies[0], parts);
        break;
      case Stage::kGroupStart:
        AddGroup(replies[1], parts);
        [[fallthrough]];
      case Stage::kPending:
        is_good = TakePending(replies[0], parts);
    }
    return is_good ? absl::OkStatus() : Malformed();
  }

 private:
  enum class Stage { kStart, kEntries, kGroupStart, kPending };

  bool TakeState(const v1::Reply& info, v1::Elements& state) {
    const auto last_id = ParseId(FieldOf(info, "last-generated-id").value());
    if (!last_id) return false;
    *state.mutable_last_id() = last_id_ = *last_id;
    *state.mutable_max_deleted_id() =
        ParseId(FieldOf(info, "max-deleted-entry-id").value()).value_or(v1::Elements::Id());
    state.set_entries_added(FieldOf(info, "entries-added").integer());
    return true;
  }

  bool TakeGroups(const v1::Reply& infos) {
    if (!with_groups_) return true;
    for (const v1::Reply& info : infos.list().elements()) {
      const auto last_id = ParseId(FieldOf(info, "last-delivered-id").value());
      if (!last_id) return false;
      const v1::Reply& read = FieldOf(info, "entries-read");
      v1::Elements::Group& group = groups_.emplace_back();
      group.set_name(FieldOf(info, "name").value());
      *group.mutable_last_id() = *last_id;
      group.set_entries_read(read.has_integer() ? std::max<int64_t>(read.integer(), -1) : -1);
    }
    return true;
  }

  bool TakeEntries(v1::Reply& entries, PartBuilder& parts) {
    std::optional<v1::Elements::Id> id;
    for (v1::Reply& each : *entries.mutable_list()->mutable_elements()) {
      auto& pair = *each.mutable_list()->mutable_elements();
      id = pair.size() == 2 ? ParseId(pair[0].value()) : std::nullopt;
      if (!id) return false;
      auto& words = *pair[1].mutable_list()->mutable_elements();
      if (words.empty() || words.size() % 2 != 0) return false;
      size_t bytes = 0;
      for (const v1::Reply& word : words) bytes += word.value().size();
      v1::Elements& part = parts.PartFor(2 + words.size(), bytes);
      v1::Elements::Entry& entry = *part.add_entries();
      *entry.mutable_id() = *id;
      entry.set_items(words.size());
      for (v1::Reply& word : words) part.add_items(std::move(*word.mutable_value()));
    }
    stage_ = Stage::kEntries;
    if (!GoesOnAfter(id, entries)) StartNextGroup();
    return true;
  }

  void AddGroup(const v1::Reply& consumers, PartBuilder& parts) {
    *parts.PartFor(2, groups_.front().name().size()).add_groups() = groups_.front();
    consumers_.clear();
    for (const v1::Reply& info : consumers.list().elements()) {
      AddConsumer(FieldOf(info, "name").value(), TimeOfIdle(FieldOf(info, "idle")), parts);
    }
  }

  void AddConsumer(const std::string& name, UnixMillis seen_at, PartBuilder& parts) {
    if (!consumers_.insert(name).second) return;
    const std::string& group = groups_.front().name();
    v1::Elements::Consumer& consumer =
        *parts.PartFor(3, group.size() + name.size()).add_consumers();
    consumer.set_group(group);
    consumer.set_name(name);
    consumer.set_seen_at_ms(seen_at);
  }

  bool TakePending(const v1::Reply& rows, PartBuilder& parts) {
    const std::string& group = groups_.front().name();
    std::optional<v1::Elements::Id> id;
    for (const v1::Reply& each : rows.list().elements()) {
      // The id, the consumer, the idle time and the number of deliveries.
      const auto& row = each.list().elements();
      id = row.size() >= 4 ? ParseId(row[0].value()) : std::nullopt;
      if (!id) return false;
      const std::string& consumer = row[1].value();
      // The consumer may have come since the group's first round.
      AddConsumer(consumer, TimeOfIdle(row[2]), parts);
      v1::Elements::Pending& pending =
          *parts.PartFor(4, group.size() + consumer.size()).add_pending();
      pending.set_group(group);
      pending.set_consumer(consumer);
      *pending.mutable_id() = *id;
      pending.set_delivered_at_ms(TimeOfIdle(row[2]));
      pending.set_deliveries(std::max<int64_t>(row[3].integer(), 0));
    }
    stage_ = Stage::kPending;
    if (GoesOnAfter(id, rows)) return true;
    groups_.pop_front();
    StartNextGroup();
    return true;
  }

  // Whether more rows may follow those of this round, of which `last` was the last.
  bool GoesOnAfter(const std::optional<v1::Elements::Id>& last, const v1::Reply& rows) {
    if (!last || std::cmp_less(rows.list().elements_size(), count_) || !IsBefore(*last, last_id_))
      return false;
    from_ = "(" + IdText(*last);
    return true;
  }

  void StartNextGroup() {
    stage_ = Stage::kGroupStart;
    from_ = "-";
    done_ = groups_.empty();
  }

  const bool with_groups_;
  Stage stage_ = Stage::kStart;
  size_t count_ = 0;  // What the last round asked for.
  v1::Elements::Id last_id_;
  std::string from_;
  std::deque<v1::Elements::Group> groups_;  // Those that have yet to be finished.
  std::set<std::string> consumers_;         // Of the first of those.
};

}  // namespace

std::unique_ptr<Cursor> MakeStreamCursor(bool with_groups) {
  return std::make_unique<StreamCursor>(with_groups);
}

}  // namespace thermos::kvctl

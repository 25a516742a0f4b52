// XPENDING and XINFO.
#include <algorithm>
#include <string>

#include "cacheserver/commands/handlers.h"
#include "cacheserver/commands/stream_words.h"
#include "common/redis/syntax/arguments.h"

namespace thermos::redis {
namespace {

constexpr size_t kDefaultInfoCount = 10;

int64_t IdleSince(UnixMillis then, const KeyCall& call) {
  return std::max<int64_t>(call.keyspace.now() - then, 0);
}

void WriteIdField(std::string_view name, EntryId id, ReplyWriter& out) {
  out.Bulk(name);
  WriteId(id, out);
}

void SummarizePending(const KeyCall& call, const Stream& stream, const ConsumerGroup& group) {
  ReplyWriter& out = call.out;
  const RankRange all = stream.PendingIn(group, nullptr);
  out.Array(4);
  out.Integer(all.count);
  for (const size_t rank : {all.first, all.first + all.count - 1}) {
    const std::optional<PendingEntry> entry =
        all.count > 0 ? stream.PendingAt(group, rank) : std::nullopt;
    entry ? WriteId(entry->id, out) : out.Null();
  }
  if (all.count == 0) return out.NullArray();
  const size_t start = out.size();
  size_t listed = 0;
  stream.VisitConsumers(stream.ConsumersOf(group), [&](const Consumer& consumer) {
    const size_t count = stream.PendingIn(group, &consumer).count;
    if (count > 0) out.Bulks({{consumer.name, std::to_string(count)}});
    listed += count > 0 ? 1 : 0;
    return call.reply_fits();
  });
  out.InsertAt(start, [&] { out.Array(listed); });
}

// The three fields that say how far the group has got.
void WriteProgress(const Stream& stream, const ConsumerGroup& group, ReplyWriter& out) {
  WriteIdField("last-delivered-id", group.last_id, out);
  out.Bulk("entries-read");
  group.entries_read == ConsumerGroup::kUnknown ? out.Null() : out.Integer(group.entries_read);
  const uint64_t added = stream.state().entries_added;
  const bool is_exact = added > 0 && group.entries_read != ConsumerGroup::kUnknown &&
                        !stream.HasDeletionsFrom(group.last_id);
  const int64_t read = is_exact ? group.entries_read : stream.EntriesAddedUpTo(group.last_id);
  out.Bulk("lag");
  read == ConsumerGroup::kUnknown ? out.Null() : out.Integer(static_cast<int64_t>(added - read));
}

// Of the whole group if `consumer` is null.
void WritePendingFields(const KeyCall& call, const Stream& stream, const ConsumerGroup& group,
                        const Consumer* consumer, size_t most) {
  ReplyWriter& out = call.out;
  const RankRange all = stream.PendingIn(group, consumer);
  out.Field("pel-count", all.count);
  out.Bulk("pending");
  out.Array(all.First(most).count);
  stream.VisitPending(group, all.First(most), [&](const PendingEntry& entry) {
    out.Array(consumer == nullptr ? 4 : 3);
    WriteId(entry.id, out);
    if (consumer == nullptr) out.Bulk(entry.consumer);
    out.Integer(entry.delivered_at);
    out.Integer(static_cast<int64_t>(entry.deliveries));
    return call.reply_fits();
  });
}

void WriteFullGroup(const KeyCall& call, const Stream& stream, const ConsumerGroup& group,
                    size_t most) {
  ReplyWriter& out = call.out;
  out.Map(7);
  out.Field("name", group.name);
  WriteProgress(stream, group, out);
  WritePendingFields(call, stream, group, nullptr, most);
  const RankRange consumers = stream.ConsumersOf(group);
  out.Bulk("consumers");
  out.Array(consumers.count);
  stream.VisitConsumers(consumers, [&](const Consumer& consumer) {
    out.Map(4);
    out.Field("name", consumer.name);
    out.Field("seen-time", consumer.seen_at);
    WritePendingFields(call, stream, group, &consumer, most);
    return call.reply_fits();
  });
}

bool IsThere(const KeyCall& call, const Stream& stream) {
  return call.HasRightType(stream) && (stream.exists() || call.Fail(kNoSuchKey));
}

}  // namespace

void XPending(const KeyCall& call) {
  constexpr size_t kMostWords = 9;
  Args words = call.args.subspan(3);
  if (!words.empty() && (words.size() < 3 || call.args.size() > kMostWords))
    return call.out.Error(kSyntaxError);
  std::optional<int64_t> min_idle_ms = 0;
  if (!words.empty() && IsWord(words[0], "idle")) {
    min_idle_ms = ReadInteger(words[1], call.out);
    if (!min_idle_ms) return;
    words = words.subspan(2);
    if (words.size() < 3) return call.out.Error(kSyntaxError);
  }
  const std::optional<int64_t> most = words.empty() ? 0 : ReadInteger(words[2], call.out);
  if (!most) return;
  const std::optional<IdRange> ids =
      words.empty() ? IdRange() : ReadIdRange(call, words[0], words[1]);
  if (!ids) return;
  const Stream stream(call.buffer(), call.key());
  const std::optional<ConsumerGroup> group =
      FindGroupOrFail(call, stream, call.args[1], call.args[2]);
  if (!group) return;
  if (words.empty()) return SummarizePending(call, stream, *group);

  const std::optional<Consumer> consumer =
      words.size() > 3 ? stream.FindConsumer(*group, words[3]) : std::nullopt;
  if (*most <= 0 || (words.size() > 3 && !consumer)) return call.out.Array(0);
  const RankRange ranks = stream.PendingIn(*group, consumer ? &*consumer : nullptr, *ids);
  const size_t start = call.out.size();
  int64_t listed = 0;
  stream.VisitPending(*group, *min_idle_ms > 0 ? ranks : ranks.First(*most),
                      [&](const PendingEntry& entry) {
                        if (IdleSince(entry.delivered_at, call) < *min_idle_ms) return true;
                        call.out.Array(4);
                        WriteId(entry.id, call.out);
                        call.out.Bulk(entry.consumer);
                        call.out.Integer(IdleSince(entry.delivered_at, call));
                        call.out.Integer(static_cast<int64_t>(entry.deliveries));
                        return ++listed < *most && call.reply_fits();
                      });
  call.out.InsertAt(start, [&] { call.out.Array(listed); });
}

void XInfoConsumers(const KeyCall& call) {
  const Stream stream(call.buffer(), call.key(2));
  const std::optional<ConsumerGroup> group =
      IsThere(call, stream) ? FindGroupOfSubcommand(call, stream) : std::nullopt;
  if (!group) return;
  const RankRange consumers = stream.ConsumersOf(*group);
  call.out.Array(consumers.count);
  stream.VisitConsumers(consumers, [&](const Consumer& consumer) {
    call.out.Map(3);
    call.out.Field("name", consumer.name);
    call.out.Field("pending", stream.PendingIn(*group, &consumer).count);
    call.out.Field("idle", IdleSince(consumer.seen_at, call));
    return call.reply_fits();
  });
}

void XInfoGroups(const KeyCall& call) {
  const Stream stream(call.buffer(), call.key(2));
  if (!IsThere(call, stream)) return;
  call.out.Array(stream.Groups().count);
  stream.VisitGroups(stream.Groups(), [&](const ConsumerGroup& group) {
    call.out.Map(6);
    call.out.Field("name", group.name);
    call.out.Field("consumers", stream.ConsumersOf(group).count);
    call.out.Field("pending", stream.PendingIn(group, nullptr).count);
    WriteProgress(stream, group, call.out);
    return call.reply_fits();
  });
}

void XInfoStream(const KeyCall& call) {
  const Stream stream(call.buffer(), call.key(2));
  if (!IsThere(call, stream)) return;
  const Args options = call.args.subspan(3);
  const bool has_count = options.size() == 3 && IsWord(options[1], "count");
  if (!options.empty() && !(IsWord(options[0], "full") && (options.size() == 1 || has_count))) {
    return FailSubcommandSyntax(call);
  }
  const std::optional<int64_t> count = has_count ? ReadInteger(options[2], call.out) : -1;
  if (!count) return;
  const size_t most = *count < 0 ? kDefaultInfoCount : *count == 0 ? SIZE_MAX : *count;

  ReplyWriter& out = call.out;
  out.Map(options.empty() ? 10 : 9);
  out.Field("length", stream.size());
  out.Field("radix-tree-keys", stream.pages());
  out.Field("radix-tree-nodes", stream.pages() + 1);
  WriteIdField("last-generated-id", stream.state().last_id, out);
  WriteIdField("max-deleted-entry-id", stream.state().max_deleted_id, out);
  out.Field("entries-added", static_cast<int64_t>(stream.state().entries_added));
  WriteIdField("recorded-first-entry-id", stream.FirstEntryId(), out);
  if (options.empty()) {
    out.Field("groups", stream.Groups().count);
    for (const bool is_last : {false, true}) {
      out.Bulk(is_last ? "last-entry" : "first-entry");
      const std::optional<StreamEntry> entry = stream.EntryAt(is_last ? stream.size() - 1 : 0);
      entry ? WriteEntry(*entry, out) : out.Null();
    }
    return;
  }
  out.Bulk("entries");
  WriteEntries(call, stream, RankRange{0, stream.size()}.First(most));
  out.Bulk("groups");
  out.Array(stream.Groups().count);
  stream.VisitGroups(stream.Groups(), [&](const ConsumerGroup& group) {
    WriteFullGroup(call, stream, group, most);
    return call.reply_fits();
  });
}

}  // namespace thermos::redis

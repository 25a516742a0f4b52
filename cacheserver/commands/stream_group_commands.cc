// Commands that change consumer groups and their pending entries.
#include <algorithm>
#include <string>
#include <vector>

#include "cacheserver/commands/handlers.h"
#include "cacheserver/commands/numbers.h"
#include "cacheserver/commands/stream_words.h"
#include "common/base/decimal.h"
#include "common/redis/syntax/arguments.h"

namespace thermos::redis {
namespace {

// XAUTOCLAIM looks at so many pending entries for each that it may claim.
constexpr int64_t kAttemptsPerClaim = 10;
constexpr int64_t kMaxAutoClaimCount = INT64_MAX / 16;

struct GroupOptions {
  bool makes_key = false;
  int64_t entries_read = ConsumerGroup::kUnknown;
};

std::optional<GroupOptions> ReadGroupOptions(const KeyCall& call) {
  GroupOptions options;
  const Args args = call.args;
  for (size_t i = 5; i < args.size(); ++i) {
    if (call.name == "xgroup|create" && IsWord(args[i], "mkstream")) {
      options.makes_key = true;
    } else if (IsWord(args[i], "entriesread") && i + 1 < args.size()) {
      const std::optional<int64_t> read = ReadInteger(args[++i], call.out);
      if (!read || (*read < ConsumerGroup::kUnknown &&
                    !call.Fail("ERR value for ENTRIESREAD must be positive or -1"))) {
        return std::nullopt;
      }
      options.entries_read = *read;
    } else {
      FailSubcommandSyntax(call);
      return std::nullopt;
    }
  }
  return options;
}

void CreateGroup(const KeyCall& call, Stream& stream, const GroupOptions& options) {
  constexpr size_t kMostWords = 8;
  if (call.args.size() > kMostWords) return FailSubcommandSyntax(call);
  const std::optional<EntryId> id =
      call.args[4] == "$" ? stream.state().last_id : ReadId(call, call.args[4]);
  if (!id) return;
  if (stream.FindGroup(call.args[3]))
    return call.out.Error("BUSYGROUP Consumer Group name already exists");
  ConsumerGroup group{
      .name = std::string(call.args[3]), .last_id = *id, .entries_read = options.entries_read};
  stream.PutGroup(group);
  call.out.Ok();
}

void ChangeGroup(const KeyCall& call, Stream& stream, ConsumerGroup& group,
                 const GroupOptions& options) {
  if (call.name == "xgroup|setid") {
    constexpr size_t kMostWords = 7;
    if (call.args.size() > kMostWords) return FailSubcommandSyntax(call);
    const std::optional<EntryId> id =
        call.args[4] == "$" ? stream.state().last_id : ReadIdOrExtreme(call, call.args[4]);
    if (!id) return;
    group.last_id = *id;
    group.entries_read = options.entries_read;
    stream.PutGroup(group);
    return call.out.Ok();
  }
  const std::optional<Consumer> consumer = stream.FindConsumer(group, call.args[4]);
  if (call.name == "xgroup|createconsumer") {
    if (!consumer) FindOrAddConsumer(call, call.key(2), stream, group, call.args[4]);
    return call.out.Integer(consumer ? 0 : 1);
  }
  call.out.Integer(consumer ? stream.PendingIn(group, &*consumer).count : 0);
  if (consumer) stream.EraseConsumer(group, *consumer);
}

std::optional<int64_t> ReadNumberFor(const KeyCall& call, std::string_view word,
                                     const std::string& what) {
  const std::string command = call.name == "xclaim" ? "XCLAIM" : "XAUTOCLAIM";
  return ReadAtLeast(INT64_MIN, word, "ERR Invalid " + what + " argument for " + command, call.out);
}

// Gives pending entries to the consumer that the request names, and writes each to the reply.
struct Claimer {
  enum class Outcome { kClaimed, kLeft, kDeleted };

  Outcome Claim(EntryId id) {
    const std::optional<StreamEntry> entry = stream.FindEntry(id);
    if (!entry) return stream.ErasePending(group, id) ? Outcome::kDeleted : Outcome::kLeft;
    const std::optional<PendingEntry> pending = stream.FindPending(group, id);
    if (pending ? min_idle_ms > 0 && call.keyspace.now() - pending->delivered_at < min_idle_ms
                : !forces) {
      return Outcome::kLeft;
    }
    if (!consumer) consumer = FindOrAddConsumer(call, call.key(), stream, group, call.args[3]);
    const uint64_t counted = (pending ? pending->deliveries : 1) + (gives_ids_only ? 0 : 1);
    stream.PutPending(group, *consumer, {id, delivered_at, deliveries >= 0 ? deliveries : counted});
    gives_ids_only ? WriteId(id, call.out) : WriteEntry(*entry, call.out);
    ++claimed;
    return Outcome::kClaimed;
  }

  const KeyCall& call;
  Stream& stream;
  ConsumerGroup group;
  int64_t min_idle_ms = 0;
  bool gives_ids_only = false;
  bool forces = false;
  UnixMillis delivered_at = call.keyspace.now();
  int64_t deliveries = -1;
  std::optional<Consumer> consumer;
  size_t claimed = 0;
};

// False after an error.
bool ReadClaimOptions(const KeyCall& call, Args words, Claimer& claimer, EntryId& last_id) {
  const UnixMillis now = call.keyspace.now();
  for (size_t i = 0; i < words.size(); ++i) {
    const auto is = [&](std::string_view option) {
      return i + 1 < words.size() && IsWord(words[i], option);
    };
    std::optional<int64_t> number = 0;
    if (IsWord(words[i], "force")) {
      claimer.forces = true;
    } else if (IsWord(words[i], "justid")) {
      claimer.gives_ids_only = true;
    } else if (is("idle")) {
      number = ReadNumberFor(call, words[++i], "IDLE option");
      claimer.delivered_at = now - std::max<int64_t>(number.value_or(0), 0);
    } else if (is("time")) {
      claimer.delivered_at = (number = ReadNumberFor(call, words[++i], "TIME option")).value_or(0);
    } else if (is("retrycount")) {
      claimer.deliveries =
          (number = ReadNumberFor(call, words[++i], "RETRYCOUNT option")).value_or(0);
    } else if (is("lastid")) {
      const std::optional<EntryId> id = ReadId(call, words[++i]);
      if (!id) return false;
      last_id = *id;
    } else {
      return call.Fail("ERR Unrecognized XCLAIM option '" + Echo(words[i]) + "'");
    }
    if (!number) return false;
  }
  if (claimer.delivered_at < 0 || claimer.delivered_at > now) claimer.delivered_at = now;
  return true;
}

}  // namespace

void XGroup(const KeyCall& call) {
  const std::optional<GroupOptions> options = ReadGroupOptions(call);
  if (!options) return;
  Stream stream(call.buffer(), call.key(2));
  if (!call.HasRightType(stream)) return;
  if (!stream.exists() && !options->makes_key) {
    return call.out.Error(
        "ERR The XGROUP subcommand requires the key to exist. Note that for CREATE you may want to "
        "use the MKSTREAM option to create an empty stream automatically.");
  }
  if (call.name == "xgroup|create") {
    CreateGroup(call, stream, *options);
  } else if (call.name == "xgroup|destroy") {
    const std::optional<ConsumerGroup> group = stream.FindGroup(call.args[3]);
    if (group) stream.EraseGroup(*group);
    call.out.Integer(group ? 1 : 0);
  } else if (std::optional<ConsumerGroup> group = FindGroupOfSubcommand(call, stream)) {
    ChangeGroup(call, stream, *group, *options);
  }
  stream.Save();
}

void XAck(const KeyCall& call) {
  Stream stream(call.buffer(), call.key());
  if (!call.HasRightType(stream)) return;
  const std::optional<ConsumerGroup> group = stream.FindGroup(call.args[2]);
  if (!group) return call.out.Integer(0);
  const std::optional<std::vector<EntryId>> ids = ReadIds(call, call.args.subspan(3));
  if (!ids) return;
  call.out.Integer(
      std::ranges::count_if(*ids, [&](EntryId id) { return stream.ErasePending(*group, id); }));
  stream.Save();
}

void XClaim(const KeyCall& call) {
  Stream stream(call.buffer(), call.key());
  const std::optional<ConsumerGroup> group =
      FindGroupOrFail(call, stream, call.args[1], call.args[2]);
  const std::optional<int64_t> min_idle_ms =
      group ? ReadNumberFor(call, call.args[4], "min-idle-time") : std::nullopt;
  if (!min_idle_ms) return;
  const Args rest = call.args.subspan(5);
  const auto options =
      std::ranges::find_if(rest, [](std::string_view word) { return !ParseId(word); });
  Claimer claimer{call, stream, *group, *min_idle_ms};
  EntryId last_id;
  if (!ReadClaimOptions(call, {options, rest.end()}, claimer, last_id)) return;
  if (last_id > group->last_id) {
    claimer.group.last_id = last_id;
    stream.PutGroup(claimer.group);
  }
  const size_t start = call.out.size();
  for (const std::string_view word : Args(rest.begin(), options)) claimer.Claim(*ParseId(word));
  call.out.InsertAt(start, [&] { call.out.Array(claimer.claimed); });
  stream.Save();
}

void XAutoClaim(const KeyCall& call) {
  const std::optional<int64_t> min_idle_ms = ReadNumberFor(call, call.args[4], "min-idle-time");
  std::optional<EntryId> next = min_idle_ms ? ReadRangeStart(call, call.args[5]) : std::nullopt;
  if (!next) return;
  int64_t count = 100;
  bool gives_ids_only = false;
  for (size_t i = 6; i < call.args.size(); ++i) {
    if (IsWord(call.args[i], "count") && i + 1 < call.args.size()) {
      count = ParseDecimal(call.args[++i]).value_or(0);
      if (count < 1 || count > kMaxAutoClaimCount) return call.out.Error("ERR COUNT must be > 0");
    } else if (IsWord(call.args[i], "justid")) {
      gives_ids_only = true;
    } else {
      return call.out.Error(kSyntaxError);
    }
  }
  Stream stream(call.buffer(), call.key());
  const std::optional<ConsumerGroup> group =
      FindGroupOrFail(call, stream, call.args[1], call.args[2]);
  if (!group) return;

  // One more than it may look at is the cursor.
  const size_t attempts = count * kAttemptsPerClaim;
  std::vector<EntryId> ids;
  stream.VisitPending(*group, stream.PendingIn(*group, nullptr, {*next}).First(attempts + 1),
                      [&](const PendingEntry& entry) {
                        ids.push_back(entry.id);
                        return call.buffer().MayHold(2 * ids.size() * sizeof entry.id);
                      });
  Claimer claimer{call, stream, *group, *min_idle_ms, gives_ids_only};
  std::vector<EntryId> deleted;
  const size_t start = call.out.size();
  size_t tried = 0;
  for (; tried < std::min(attempts, ids.size()) &&
         std::cmp_less(claimer.claimed + deleted.size(), count);
       ++tried) {
    if (claimer.Claim(ids[tried]) == Claimer::Outcome::kDeleted) deleted.push_back(ids[tried]);
  }
  call.out.InsertAt(start, [&] {
    call.out.Array(3);
    WriteId(tried < ids.size() ? ids[tried] : EntryId(), call.out);
    call.out.Array(claimer.claimed);
  });
  call.out.Array(deleted.size());
  for (const EntryId id : deleted) WriteId(id, call.out);
  stream.Save();
}

}  // namespace thermos::redis

// Commands on a stream's entries.
#include <algorithm>

#include "cacheserver/commands/handlers.h"
#include "cacheserver/commands/numbers.h"
#include "cacheserver/commands/stream_words.h"
#include "common/base/saturating.h"
#include "common/redis/syntax/arguments.h"

namespace thermos::redis {
namespace {

// With ~, entries go in runs of this many, and by default no more than a hundred runs: as in Redis
// when the entries are small. So most additions leave the first page alone.
constexpr size_t kEntriesPerRun = 100;
constexpr int64_t kDefaultTrimLimit = 100 * kEntriesPerRun;

struct Trimming {
  size_t CountIn(const Stream& stream) const {
    const size_t size = stream.size();
    const size_t excess = max_length ? SaturatingSub(size, static_cast<size_t>(*max_length))
                          : min_id   ? size - stream.EntriesIn({*min_id}).count
                                     : 0;
    if (!is_approximate) return excess;
    const size_t most =
        limit == 0 ? excess : std::min<size_t>(excess, limit.value_or(kDefaultTrimLimit));
    return most == size ? size : most - most % kEntriesPerRun;
  }

  std::optional<int64_t> max_length;
  std::optional<EntryId> min_id;
  bool is_approximate = false;
  std::optional<int64_t> limit;
  bool makes_key = true;
};

bool ReadThreshold(const KeyCall& call, Args& words, Trimming& trimming) {
  if (trimming.max_length || trimming.min_id) {
    return call.Fail(
        "ERR syntax error, MAXLEN and MINID options at the same time are not compatible");
  }
  const bool has_sign = words.size() > 2 && (words[1] == "~" || words[1] == "=");
  const std::string_view threshold = words[has_sign ? 2 : 1];
  const bool by_id = IsWord(words[0], "minid");
  trimming.is_approximate = has_sign && words[1] == "~";
  words = words.subspan(has_sign ? 3 : 2);
  if (by_id) return (trimming.min_id = ReadId(call, threshold)).has_value();
  trimming.max_length = ReadInteger(threshold, call.out);
  return trimming.max_length &&
         (*trimming.max_length >= 0 || call.Fail("ERR The MAXLEN argument must be >= 0."));
}

// Takes options off `words` up to the first word that is none. False after an error.
bool ReadTrimming(const KeyCall& call, Args& words, Trimming& trimming) {
  while (!words.empty()) {
    if (words.size() > 1 && (IsWord(words[0], "maxlen") || IsWord(words[0], "minid"))) {
      if (!ReadThreshold(call, words, trimming)) return false;
    } else if (words.size() > 1 && IsWord(words[0], "limit")) {
      trimming.limit = ReadInteger(words[1], call.out);
      if (!trimming.limit) return false;
      if (*trimming.limit < 0) return call.Fail("ERR The LIMIT argument must be >= 0.");
      words = words.subspan(2);
    } else if (call.name == "xadd" && IsWord(words[0], "nomkstream")) {
      trimming.makes_key = false;
      words = words.subspan(1);
    } else {
      break;
    }
  }
  return true;
}

bool CheckTrimming(const KeyCall& call, const Trimming& trimming) {
  const bool trims = trimming.max_length || trimming.min_id;
  if (!trims && trimming.limit > 0) {
    return call.Fail(
        "ERR syntax error, LIMIT cannot be used without specifying a trimming strategy");
  }
  if (!trims && call.name == "xtrim")
    return call.Fail("ERR syntax error, XTRIM must be called with a trimming strategy");
  return !trimming.limit || trimming.is_approximate ||
         call.Fail("ERR syntax error, LIMIT cannot be used without the special ~ option");
}

// The id that XADD is asked for: whole, without its sequence, or not at all.
struct WantedId {
  // Nothing if it would not be above `last`, which is not the highest.
  std::optional<EntryId> After(EntryId last, UnixMillis now) const {
    if (!id) return std::max(EntryId{static_cast<uint64_t>(now), 0}, *last.Next());
    const EntryId chosen =
        has_sequence || id->ms != last.ms ? *id : EntryId{last.ms, last.sequence + 1};
    return chosen > last ? std::optional(chosen) : std::nullopt;
  }

  std::optional<EntryId> id;
  bool has_sequence = false;
};

std::optional<WantedId> ReadWantedId(const KeyCall& call, std::string_view word) {
  if (word == "*") return WantedId();
  const bool has_sequence = !word.ends_with("-*") || word.find('-') != word.size() - 2;
  const std::optional<EntryId> id =
      ReadId(call, has_sequence ? word : word.substr(0, word.size() - 2));
  return id ? std::optional(WantedId{id, has_sequence}) : std::nullopt;
}

}  // namespace

void XAdd(const KeyCall& call) {
  Args words = call.args.subspan(2);
  Trimming trimming;
  if (!ReadTrimming(call, words, trimming)) return;
  const std::optional<WantedId> wanted = words.empty() ? WantedId() : ReadWantedId(call, words[0]);
  if (!wanted || !CheckTrimming(call, trimming)) return;
  if (words.size() < 3 || words.size() % 2 == 0) return call.out.Error(ArityError(call.name));
  if (wanted->has_sequence && wanted->id == EntryId()) {
    return call.out.Error("ERR The ID specified in XADD must be greater than 0-0");
  }
  Stream stream(call.buffer(), call.key());
  if (!call.HasRightType(stream)) return;
  if (!stream.exists() && !trimming.makes_key) return call.out.Null();
  const Stream::State state = stream.state();
  if (state.last_id == EntryId::Max()) {
    return call.out.Error(
        "ERR The stream has exhausted the last possible ID, unable to add more items");
  }
  const std::optional<EntryId> id = wanted->After(state.last_id, call.keyspace.now());
  if (!id)
    return call.out.Error(
        "ERR The ID specified in XADD is equal or smaller than the target stream top item");
  stream.AppendEntry(*id, words.subspan(1));
  const size_t trimmed = trimming.CountIn(stream);
  if (trimmed > 0) stream.EraseFirst(trimmed);
  stream.Save();
  call.keyspace.Notify(call.key(), 't', "xadd");
  if (trimmed > 0) call.keyspace.Notify(call.key(), 't', "xtrim");
  WriteId(*id, call.out);
}

void XTrim(const KeyCall& call) {
  Args words = call.args.subspan(2);
  Trimming trimming;
  if (!ReadTrimming(call, words, trimming)) return;
  if (!words.empty()) return call.out.Error(kSyntaxError);
  if (!CheckTrimming(call, trimming)) return;
  Stream stream(call.buffer(), call.key());
  if (!call.HasRightType(stream)) return;
  const size_t count = trimming.CountIn(stream);
  stream.EraseFirst(count);
  stream.Save();
  call.out.Integer(count);
}

void XDel(const KeyCall& call) {
  Stream stream(call.buffer(), call.key());
  if (!call.HasRightType(stream)) return;
  if (!stream.exists()) return call.out.Integer(0);
  const std::optional<std::vector<EntryId>> ids = ReadIds(call, call.args.subspan(2));
  if (!ids) return;
  call.out.Integer(
      std::ranges::count_if(*ids, [&stream](EntryId id) { return stream.EraseEntry(id); }));
  stream.Save();
}

void XLen(const KeyCall& call) {
  if (const Stream stream(call.buffer(), call.key()); call.HasRightType(stream))
    call.out.Integer(stream.size());
}

void XRange(const KeyCall& call) {
  const bool reversed = call.name == "xrevrange";
  const std::optional<IdRange> ids =
      ReadIdRange(call, call.args[reversed ? 3 : 2], call.args[reversed ? 2 : 3]);
  if (!ids) return;
  size_t most = SIZE_MAX;
  for (Args rest = call.args.subspan(4); !rest.empty(); rest = rest.subspan(2)) {
    if (rest.size() < 2 || !IsWord(rest[0], "count")) return call.out.Error(kSyntaxError);
    const std::optional<int64_t> count = ReadInteger(rest[1], call.out);
    if (!count) return;
    most = std::max<int64_t>(*count, 0);
  }
  const Stream stream(call.buffer(), call.key());
  if (!call.HasRightType(stream)) return;
  if (stream.exists() && most == 0) return call.out.NullArray();
  const RankRange ranks = stream.EntriesIn(*ids);
  reversed ? WriteEntries(call, stream, ranks.Last(most), Tree::Direction::kBackward)
           : WriteEntries(call, stream, ranks.First(most));
}

void XSetId(const KeyCall& call) {
  const std::optional<EntryId> id = ReadId(call, call.args[2]);
  if (!id) return;
  std::optional<int64_t> entries_added;
  std::optional<EntryId> max_deleted_id;
  for (Args rest = call.args.subspan(3); !rest.empty(); rest = rest.subspan(2)) {
    if (rest.size() >= 2 && IsWord(rest[0], "entriesadded")) {
      entries_added = ReadInteger(rest[1], call.out);
      if (!entries_added) return;
      if (*entries_added < 0) return call.out.Error("ERR entries_added must be positive");
    } else if (rest.size() >= 2 && IsWord(rest[0], "maxdeletedid")) {
      max_deleted_id = ReadId(call, rest[1]);
      if (!max_deleted_id) return;
      if (id < max_deleted_id) {
        return call.out.Error(
            "ERR The ID specified in XSETID is smaller than the provided max_deleted_entry_id");
      }
    } else {
      return call.out.Error(kSyntaxError);
    }
  }
  Stream stream(call.buffer(), call.key());
  if (!call.HasRightType(stream)) return;
  if (!stream.exists()) return call.out.Error(kNoSuchKey);
  const Stream::State state = stream.state();
  if (stream.EntriesAfter(*id).count > 0) {
    return call.out.Error(
        "ERR The ID specified in XSETID is smaller than the target stream top item");
  }
  if (entries_added && stream.size() > static_cast<size_t>(*entries_added)) {
    return call.out.Error(
        "ERR The entries_added specified in XSETID is smaller than the target stream length");
  }
  stream.set_state({*id, max_deleted_id > EntryId() ? *max_deleted_id : state.max_deleted_id,
                    entries_added ? static_cast<uint64_t>(*entries_added) : state.entries_added});
  stream.Save();
  call.out.Ok();
}

}  // namespace thermos::redis

#include "cacheserver/commands/stream_words.h"

#include <charconv>
#include <string>

#include "absl/strings/ascii.h"
#include "common/redis/syntax/arguments.h"

namespace thermos::redis {
namespace {

std::optional<uint64_t> ParseUnsigned(std::string_view word) {
  uint64_t number = 0;
  const auto [end, error] = std::from_chars(word.data(), word.data() + word.size(), number);
  return error == std::errc() && end == word.data() + word.size() ? std::optional(number)
                                                                  : std::nullopt;
}

std::optional<EntryId> ReadRangeEnd(const KeyCall& call, std::string_view word, bool is_start) {
  const uint64_t missing_sequence = is_start ? 0 : UINT64_MAX;
  if (!word.starts_with('(')) return ReadIdOrExtreme(call, word, missing_sequence);
  const std::optional<EntryId> left_out = ParseId(word.substr(1), missing_sequence);
  const std::optional<EntryId> id = !left_out  ? std::nullopt
                                    : is_start ? left_out->Next()
                                               : left_out->Previous();
  if (id) return id;
  call.Fail(!left_out  ? kInvalidStreamId
            : is_start ? "ERR invalid start ID for the interval"
                       : "ERR invalid end ID for the interval");
  return std::nullopt;
}

}  // namespace

std::optional<EntryId> ParseId(std::string_view word, uint64_t missing_sequence) {
  const size_t dash = word.find('-');
  const std::optional<uint64_t> ms = ParseUnsigned(word.substr(0, dash));
  const std::optional<uint64_t> sequence =
      dash == std::string_view::npos ? missing_sequence : ParseUnsigned(word.substr(dash + 1));
  return ms && sequence ? std::optional(EntryId{*ms, *sequence}) : std::nullopt;
}

std::optional<EntryId> ReadId(const KeyCall& call, std::string_view word) {
  const std::optional<EntryId> id = ParseId(word);
  if (!id) call.Fail(kInvalidStreamId);
  return id;
}

std::optional<std::vector<EntryId>> ReadIds(const KeyCall& call, Args words) {
  std::vector<EntryId> ids;
  for (const std::string_view word : words) {
    const std::optional<EntryId> id = ReadId(call, word);
    if (!id) return std::nullopt;
    ids.push_back(*id);
  }
  return ids;
}

std::optional<EntryId> ReadIdOrExtreme(const KeyCall& call, std::string_view word,
                                       uint64_t missing_sequence) {
  if (word == "-" || word == "+") return word == "-" ? EntryId() : EntryId::Max();
  const std::optional<EntryId> id = ParseId(word, missing_sequence);
  if (!id) call.Fail(kInvalidStreamId);
  return id;
}

std::optional<EntryId> ReadRangeStart(const KeyCall& call, std::string_view word) {
  return ReadRangeEnd(call, word, /*is_start=*/true);
}

std::optional<IdRange> ReadIdRange(const KeyCall& call, std::string_view start,
                                   std::string_view end) {
  const std::optional<EntryId> first = ReadRangeStart(call, start);
  const std::optional<EntryId> last =
      first ? ReadRangeEnd(call, end, /*is_start=*/false) : std::nullopt;
  return last ? std::optional(IdRange{*first, *last}) : std::nullopt;
}

std::optional<ConsumerGroup> FindGroupOrFail(const KeyCall& call, const Stream& stream,
                                             std::string_view key, std::string_view group,
                                             std::string_view suffix) {
  if (!call.HasRightType(stream)) return std::nullopt;
  std::optional<ConsumerGroup> found = stream.FindGroup(group);
  if (!found) {
    call.Fail("NOGROUP No such key '" + Echo(key) + "' or consumer group '" + Echo(group) + "'" +
              std::string(suffix));
  }
  return found;
}

std::optional<ConsumerGroup> FindGroupOfSubcommand(const KeyCall& call, const Stream& stream) {
  std::optional<ConsumerGroup> found = stream.FindGroup(call.args[3]);
  if (!found) {
    call.Fail("NOGROUP No such consumer group '" + Echo(call.args[3]) + "' for key name '" +
              Echo(call.args[2]) + "'");
  }
  return found;
}

void FailSubcommandSyntax(const KeyCall& call) {
  call.Fail("ERR unknown subcommand or wrong number of arguments for '" + Echo(call.args[1]) +
            "'. Try " + absl::AsciiStrToUpper(std::string(call.args[0])) + " HELP.");
}

Consumer FindOrAddConsumer(const KeyCall& call, Key key, Stream& stream, const ConsumerGroup& group,
                           std::string_view name) {
  const std::optional<Consumer> known = stream.FindConsumer(group, name);
  if (!known) call.keyspace.Notify(key, 't', "xgroup-createconsumer");
  Consumer consumer = known.value_or(Consumer{std::string(name)});
  if (std::exchange(consumer.seen_at, call.keyspace.now()) != call.keyspace.now() ||
      consumer.number == 0) {
    stream.PutConsumer(group, consumer);
  }
  return consumer;
}

void WriteId(EntryId id, ReplyWriter& out) {
  std::array<char, 2 * sizeof "18446744073709551615"> text;
  char* const dash = std::to_chars(text.begin(), text.begin() + text.size() / 2 - 1, id.ms).ptr;
  *dash = '-';
  out.Bulk({text.data(), std::to_chars(dash + 1, text.end(), id.sequence).ptr});
}

void WriteEntry(const StreamEntry& entry, ReplyWriter& out) {
  out.Array(2);
  WriteId(entry.id(), out);
  out.Bulks(entry.words());
}

void WriteEntries(const KeyCall& call, const Stream& stream, RankRange ranks,
                  Tree::Direction direction) {
  call.out.Array(ranks.count);
  const auto write = [&call](const StreamEntry& entry) {
    WriteEntry(entry, call.out);
    return call.reply_fits();
  };
  const Buffer::Streaming streaming(call.buffer());
  stream.VisitEntries(ranks, write, direction);
}

}  // namespace thermos::redis

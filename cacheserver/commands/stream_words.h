// Streams in requests and replies. A function that gives nothing has written the error.
#pragma once

#include <optional>
#include <string_view>

#include "cacheserver/commands/key_call.h"
#include "cacheserver/types/stream.h"

namespace thermos::redis {

inline constexpr std::string_view kInvalidStreamId =
    "ERR Invalid stream ID specified as stream command argument";

// MS-SEQUENCE, or MS alone. It writes no error.
std::optional<EntryId> ParseId(std::string_view word, uint64_t missing_sequence = 0);
std::optional<EntryId> ReadId(const KeyCall& call, std::string_view word);
std::optional<std::vector<EntryId>> ReadIds(const KeyCall& call, Args words);
// These also take - and +, and the last two a ( that leaves the id out.
std::optional<EntryId> ReadIdOrExtreme(const KeyCall& call, std::string_view word,
                                       uint64_t missing_sequence = 0);
std::optional<EntryId> ReadRangeStart(const KeyCall& call, std::string_view word);
std::optional<IdRange> ReadIdRange(const KeyCall& call, std::string_view start,
                                   std::string_view end);

// `suffix` ends the error for a missing key or group.
std::optional<ConsumerGroup> FindGroupOrFail(const KeyCall& call, const Stream& stream,
                                             std::string_view key, std::string_view group,
                                             std::string_view suffix = {});
// For subcommands, whose key is known to exist, and whose third and fourth words name both.
std::optional<ConsumerGroup> FindGroupOfSubcommand(const KeyCall& call, const Stream& stream);
void FailSubcommandSyntax(const KeyCall& call);

// Makes the consumer if it is new, and notes that it has been seen.
Consumer FindOrAddConsumer(const KeyCall& call, Key key, Stream& stream, const ConsumerGroup& group,
                           std::string_view name);

void WriteId(EntryId id, ReplyWriter& out);
void WriteEntry(const StreamEntry& entry, ReplyWriter& out);
void WriteEntries(const KeyCall& call, const Stream& stream, RankRange ranks,
                  Tree::Direction direction = Tree::Direction::kForward);

}  // namespace thermos::redis

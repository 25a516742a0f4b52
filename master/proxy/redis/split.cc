#include "master/proxy/redis/split.h"

#include <algorithm>
#include <limits>
#include <string>
#include <utility>
#include <vector>

#include "common/map/slot.h"
#include "common/redis/codec.h"
#include "common/redis/errors.h"

namespace thermos::redis {
namespace {

using Replies = std::span<const std::string_view>;

// Each key's slot and its index among the keys, sorted.
std::vector<std::pair<Slot, size_t>> KeysBySlot(const Invocation& invocation) {
  std::vector<std::pair<Slot, size_t>> keys(invocation.key_count());
  for (size_t i = 0; i < keys.size(); ++i) keys[i] = {SlotOf(invocation.key(i)), i};
  std::ranges::sort(keys);
  return keys;
}

// An error such as TRYAGAIN says that nothing happened, which is not so if another piece wrote.
void WriteFailure(const Command& command, Replies replies, ReplyWriter& out) {
  for (const std::string_view reply : replies) {
    if (IsError(reply) && reply.substr(1).starts_with(kUncertain)) return out.Encoded(reply);
  }
  const std::string_view error = *std::ranges::find_if(replies, IsError);
  if (!command.writes() || std::ranges::all_of(replies, IsError)) return out.Encoded(error);
  out.Error(std::string(kUncertain)
                .append("it was done in some slots, but others said: ")
                .append(ReplyReader(error).Next().text));
}

void WriteByKey(const Invocation& invocation, Replies replies, ReplyWriter& out) {
  const std::vector<std::pair<Slot, size_t>> keys = KeysBySlot(invocation);
  std::vector<std::string_view> values(keys.size());
  auto key = keys.begin();
  for (const std::string_view reply : replies) {
    ReplyReader reader(reply);
    reader.Next();
    const Slot slot = key->first;
    for (; key != keys.end() && key->first == slot; ++key) values[key->second] = reader.NextWhole();
  }
  out.Array(values.size());
  for (const std::string_view value : values) Relay(value, out);
}

// Of integers, or of the lengths of arrays.
int64_t Sum(Replies replies) {
  int64_t sum = 0;
  for (const std::string_view reply : replies) sum += ReplyReader(reply).Next().number;
  return sum;
}

int64_t Minimum(Replies replies) {
  int64_t least = std::numeric_limits<int64_t>::max();
  for (const auto reply : replies) least = std::min(least, ReplyReader(reply).Next().number);
  return least;
}

void WriteConcatenated(Replies replies, ReplyWriter& out) {
  out.Array(Sum(replies));
  for (const std::string_view reply : replies) {
    ReplyReader reader(reply);
    reader.Next();
    out.Encoded(reader.rest());
  }
}

}  // namespace

void ForEachPiece(const Invocation& invocation, absl::FunctionRef<void(Slot, Args)> visit) {
  if (!invocation.spans_slots) return visit(invocation.slot, invocation.args);
  const std::vector<std::pair<Slot, size_t>> keys = KeysBySlot(invocation);
  std::vector<std::string_view> words;
  for (auto key = keys.begin(); key != keys.end();) {
    const Slot slot = key->first;
    words.assign(1, invocation.args[0]);
    for (; key != keys.end() && key->first == slot; ++key) {
      const std::string_view* const first = &invocation.key(key->second);
      words.insert(words.end(), first, first + invocation.command->keys.step);
    }
    visit(slot, words);
  }
}

void WriteMerged(const Invocation& invocation, Replies replies, ReplyWriter& out) {
  if (replies.size() == 1) return Relay(replies.front(), out);
  if (std::ranges::any_of(replies, IsError)) return WriteFailure(*invocation.command, replies, out);
  switch (invocation.command->merge) {
    case Merge::kWhole:
    case Merge::kAllOk:
      return Relay(replies.front(), out);
    case Merge::kByKey:
      return WriteByKey(invocation, replies, out);
    case Merge::kSum:
      return out.Integer(Sum(replies));
    case Merge::kMinimum:
      return out.Integer(Minimum(replies));
    case Merge::kConcatenate:
      return WriteConcatenated(replies, out);
  }
}

// The commands that name keys answer alike in both versions, but for the null.
void Relay(std::string_view reply, ReplyWriter& out) {
  if (out.protocol() == Protocol::kResp2) return out.Encoded(reply);
  for (ReplyReader reader(reply); !reader.done();) {
    const ReplyToken token = reader.Next();
    token.type == ReplyToken::Type::kNull ? out.Null() : out.Encoded(token.encoded);
  }
}

}  // namespace thermos::redis

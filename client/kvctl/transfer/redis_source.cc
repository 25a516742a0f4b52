#include "client/kvctl/transfer/redis_source.h"

#include <string_view>

#include "client/kvctl/cli/display.h"
#include "common/base/limits.h"

namespace thermos::kvctl {
namespace {

// The fields of a stream's entry lie deepest, in the fourth list of a transaction's reply.
constexpr int kMaxReplyDepth = 8;

// Reads a reply of RESP2. False if it is nested too deeply.
bool ReadReply(resp::ReplyReader& reader, int depth, v1::Reply& reply) {
  const resp::ReplyToken token = reader.Next();
  switch (token.type) {
    case resp::ReplyToken::Type::kStatus:
      reply.set_status(token.text.data(), token.text.size());
      break;
    case resp::ReplyToken::Type::kError:
      reply.set_error(token.text.data(), token.text.size());
      break;
    case resp::ReplyToken::Type::kInteger:
      reply.set_integer(token.number);
      break;
    case resp::ReplyToken::Type::kBulk:
      reply.set_value(token.text.data(), token.text.size());
      break;
    case resp::ReplyToken::Type::kArray:
      reply.mutable_list();
      for (int64_t i = 0; i < token.number; ++i) {
        if (depth == kMaxReplyDepth ||
            !ReadReply(reader, depth + 1, *reply.mutable_list()->add_elements()))
          return false;
      }
      break;
    default:
      reply.set_nil(true);
  }
  return true;
}

}  // namespace

absl::StatusOr<RedisSource> RedisSource::Open(RedisConnection& redis) {
  redis.Queue({"MULTI"});
  redis.Queue({"EXEC"});
  absl::StatusOr<resp::ReplyReader> reply = redis.Read();
  if (reply.ok()) reply = redis.Read();
  if (!reply.ok()) return reply.status();
  return RedisSource(redis, !resp::IsError(reply->rest()));
}

absl::StatusOr<std::vector<v1::Reply>> RedisSource::Run(std::span<const CommandGroup> groups) {
  for (const CommandGroup& group : groups) {
    if (has_transactions_) redis_->Queue({"MULTI"});
    for (const RedisCommand& command : group) {
      redis_->QueueWords(std::vector<std::string_view>(command.begin(), command.end()));
    }
    if (has_transactions_) redis_->Queue({"EXEC"});
  }
  std::vector<v1::Reply> replies;
  size_t bytes = 0;
  for (const CommandGroup& group : groups) {
    absl::StatusOr<resp::ReplyReader> reader;
    if (has_transactions_) {
      // MULTI's reply, each command's as it is queued, and EXEC's.
      for (size_t i = 0; i < group.size() + 2; ++i) {
        if (reader = redis_->Expect(); !reader.ok()) return reader.status();
      }
      bytes += reader->rest().size();
      reader->Next();
    }
    for (size_t i = 0; i < group.size(); ++i) {
      if (!has_transactions_) {
        if (reader = redis_->Read(); !reader.ok()) return reader.status();
        bytes += reader->rest().size();
      }
      // Past the limit the replies are only skipped, so that the connection can go on.
      if (bytes <= kMaxMessageBytes && !ReadReply(*reader, 0, replies.emplace_back())) {
        return redis_->Failure("a reply is nested too deeply");
      }
    }
  }
  if (bytes <= kMaxMessageBytes) return replies;
  return absl::OutOfRangeError("the replies have over " + HumanBytes(kMaxMessageBytes));
}

}  // namespace thermos::kvctl

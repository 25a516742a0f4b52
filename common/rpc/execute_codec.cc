#include "common/rpc/execute_codec.h"

#include <algorithm>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "common/base/decimal.h"
#include "common/kv/operation.h"
#include "common/redis/syntax/command.h"
#include "common/redis/syntax/errors.h"

namespace thermos::rpc {
namespace {

using resp::ReplyToken;

absl::Status Malformed() { return absl::InvalidArgumentError("the request is malformed"); }

// The generated class would take thirty times the bytes of a request of empty words.
absl::Status ReadWords(std::string_view command, size_t& words_left,
                       std::vector<std::string_view>& words) {
  for (WireField field; !command.empty();) {
    if (!TakeField(command, field)) return Malformed();
    if (!field.Is(v1::ExecuteRequest::Command::kWordsFieldNumber, WireField::kBytes)) continue;
    if (words_left-- == 0) {
      return absl::InvalidArgumentError(
          absl::StrCat("the commands have more than the limit of ", resp::kMaxArguments, " words"));
    }
    words.push_back(field.bytes);
  }
  if (words.empty()) return absl::InvalidArgumentError("a command has no words");
  std::string error;
  const redis::Command* const known = redis::ResolveCommand(words, error);
  if (known == nullptr) return absl::InvalidArgumentError(absl::Utf8SafeCEscape(error));
  const bool reads_slow_log = known->first_word() == "slowlog" || known->first_word() == "latency";
  const bool needs_connection = known->scope == redis::Scope::kControl ||
                                (known->scope == redis::Scope::kCluster && !reads_slow_log) ||
                                known->role == security::Role::kNone ||
                                (known->scope == redis::Scope::kSweep && !known->covers_database());
  if (!needs_connection) return absl::OkStatus();
  return absl::InvalidArgumentError(absl::StrCat(
      "'", std::string(known->name), "' is for a connection, which Execute does not have"));
}

void ReadReply(resp::ReplyReader& reader, v1::Reply& reply) {
  const ReplyToken token = reader.Next();
  switch (token.type) {
    case ReplyToken::Type::kNull:
      return reply.set_nil(true);
    case ReplyToken::Type::kStatus:
      return reply.set_status(token.text.data(), token.text.size());
    case ReplyToken::Type::kError:
      return reply.set_error(token.text.data(), token.text.size());
    case ReplyToken::Type::kInteger:
      return reply.set_integer(token.number);
    case ReplyToken::Type::kDouble:
      return reply.set_number(std::strtod(std::string(token.text).c_str(), nullptr));
    case ReplyToken::Type::kBulk:
      return reply.set_value(token.text.data(), token.text.size());
    case ReplyToken::Type::kArray:
      reply.mutable_list();
      for (int64_t i = 0; i < token.number; ++i) {
        ReadReply(reader, *reply.mutable_list()->add_elements());
      }
      return;
    case ReplyToken::Type::kMap:
      reply.mutable_map();
      for (int64_t i = 0; i < token.number; ++i) {
        v1::Reply::Map::Entry& entry = *reply.mutable_map()->add_entries();
        ReadReply(reader, *entry.mutable_key());
        ReadReply(reader, *entry.mutable_value());
      }
  }
}

// A gRPC client can be sent on to a primary that has no Redis port, too.
std::optional<Slot> MovedSlot(std::string_view error) {
  if (!error.starts_with("MOVED ") && !error.starts_with(redis::kNoRedisPort)) return std::nullopt;
  constexpr std::string_view kDigits = "0123456789";
  error.remove_prefix(std::min(error.find_first_of(kDigits), error.size()));
  const std::optional<int64_t> slot =
      ParseDecimal(error.substr(0, error.find_first_not_of(kDigits)));
  return slot ? std::optional(static_cast<Slot>(*slot)) : std::nullopt;
}

// INVALID_ARGUMENT for an error that is the command's own.
v1::Error ErrorOf(std::string_view text, const ClusterMap* map) {
  constexpr std::pair<std::string_view, v1::Error::Code> kCodes[] = {
      {"TRYAGAIN ", v1::Error::TRY_LATER},       {"CLUSTERDOWN ", v1::Error::CLUSTER_DOWN},
      {"OOM ", v1::Error::OUT_OF_MEMORY},        {"MISCONF ", v1::Error::DISK_FAILURE},
      {"NOPERM ", v1::Error::PERMISSION_DENIED}, {"UNCERTAIN ", v1::Error::OUTCOME_UNKNOWN}};
  v1::Error error;
  if (const std::optional<Slot> slot = MovedSlot(text); slot && map != nullptr) {
    error.set_code(v1::Error::MOVED);
    error.set_message("another server is the primary of the first key");
    error.set_moved_to(map->FindServer(map->primary(map->PartitionOf(*slot)).server)->address);
    error.set_map_version(map->version);
    return error;
  }
  error.set_code(v1::Error::INVALID_ARGUMENT);
  for (const auto& [word, code] : kCodes) {
    if (!text.starts_with(word)) continue;
    error.set_code(code);
    text.remove_prefix(word.size());
    break;
  }
  error.set_message(absl::Utf8SafeCEscape(std::string(text)));
  return error;
}

}  // namespace

absl::StatusOr<size_t> WritePipeline(std::string_view request, ByteBuffer& pipeline,
                                     Space& database) {
  std::vector<std::string_view> words;
  std::vector<size_t> ends;
  size_t words_left = resp::kMaxArguments;
  for (WireField field; !request.empty();) {
    if (!TakeField(request, field)) return Malformed();
    if (field.Is(v1::ExecuteRequest::kDatabaseFieldNumber, WireField::kVarint)) {
      if (absl::Status valid = ValidateDatabase(field.varint); !valid.ok()) return valid;
      database = static_cast<Space>(field.varint);
    }
    if (!field.Is(v1::ExecuteRequest::kCommandsFieldNumber, WireField::kBytes)) continue;
    std::vector<std::string_view> command;
    if (absl::Status read = ReadWords(field.bytes, words_left, command); !read.ok()) return read;
    words.insert(words.end(), command.begin(), command.end());
    ends.push_back(words.size());
  }
  if (ends.empty()) return absl::InvalidArgumentError("there is no command");
  resp::ReplyWriter out(pipeline, resp::Protocol::kResp2);
  if (ends.size() > 1) out.Bulks({{"MULTI"}});
  for (size_t i = 0, begin = 0; i < ends.size(); begin = ends[i++]) {
    out.Bulks(resp::Args(words).subspan(begin, ends[i] - begin));
  }
  if (ends.size() > 1) out.Bulks({{"EXEC"}});
  return ends.size();
}

std::variant<v1::ExecuteResponse, v1::Error> ReadOutcome(std::string_view replies, size_t commands,
                                                         const ClusterMap* map) {
  resp::ReplyReader reader(replies);
  if (commands > 1) {
    // MULTI's reply, each command's as it is queued, and the start of EXEC's.
    for (size_t i = 0; i < commands + 2; ++i) {
      const ReplyToken token = reader.Next();
      if (token.type == ReplyToken::Type::kError) return ErrorOf(token.text, map);
    }
  } else if (resp::IsError(replies)) {
    v1::Error error = ErrorOf(resp::ReplyReader(replies).Next().text, map);
    if (error.code() != v1::Error::INVALID_ARGUMENT) return error;
  }
  v1::ExecuteResponse response;
  for (size_t i = 0; i < commands; ++i) ReadReply(reader, *response.add_replies());
  return response;
}

}  // namespace thermos::rpc

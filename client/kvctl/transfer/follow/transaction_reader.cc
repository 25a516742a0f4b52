#include "client/kvctl/transfer/follow/transaction_reader.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "client/kvctl/terminal/display.h"
#include "client/kvctl/transfer/follow/rewrite.h"
#include "client/kvctl/transfer/loading/omissions.h"
#include "common/base/decimal.h"
#include "common/base/quote.h"
#include "common/redis/syntax/arguments.h"
#include "common/redis/syntax/command.h"
#include "common/resp/limits.h"

namespace thermos::kvctl {
namespace {

using redis::IsWord;

// Sets the keys of a write, and marks it as unsupported if Thermos lacks the command.
void ExamineWrite(SourceWrite& write) {
  const std::vector<std::string_view> words(write.command.begin(), write.command.end());
  const std::string& name = write.command[0];
  std::string error;
  redis::Invocation invocation{redis::ResolveCommand(words, error), words};
  if (invocation.command == nullptr || invocation.command->scope != redis::Scope::kKeys) {
    // Those of newer versions and of modules have their key first.
    if (words.size() > 1 && name != "function") write.keys.emplace_back(words[1]);
    write.changed_keys = write.keys.size();
    const bool sets_expiry =
        name == "hsetex" || (name.starts_with('h') && name.find("expire") != std::string::npos);
    write.unsupported_reason =
        sets_expiry ? "is a hash with fields that expire"
                    : "was changed by " + Quote(name) + ", a command that Thermos lacks";
    return;
  }
  invocation.FindKeys();
  for (size_t i = 0; i < invocation.key_count(); ++i)
    write.keys.emplace_back(invocation.key(i).name);
  const bool changes_first = name.ends_with("store") || name == "bitop" || name == "pfmerge";
  write.changed_keys = changes_first ? std::min<size_t>(write.keys.size(), 1) : write.keys.size();
  if (!invocation.CheckKeys(error))
    write.unsupported_reason = "has a name over the limit of 64 KiB";
}

}  // namespace

absl::Status TransactionReader::Read(UnixMillis now, std::deque<SourceTransaction>& transactions) {
  std::vector<std::string_view> words;
  std::span<char> rest(input_.data(), input_.size());
  for (; !rest.empty(); words.clear()) {
    const resp::Parsed parsed = parser_.Parse(rest, words);
    if (parsed.status == resp::ParseStatus::kIncomplete) break;
    if (parsed.status == resp::ParseStatus::kMalformed) {
      return NeedsSnapshot("a write is malformed or too large: " + Escaped(parser_.error()));
    }
    rest = rest.subspan(parsed.bytes);
    offset_ += static_cast<int64_t>(parsed.bytes);
    transaction_.bytes += parsed.bytes;
    if (transaction_.bytes > resp::kMaxRequestBytes)
      return NeedsSnapshot("a transaction is too large");
    if (absl::Status taken = words.empty() ? absl::OkStatus() : Take(words, now); !taken.ok())
      return taken;
    if (is_in_multi_) continue;
    transaction_.end_offset = offset_;
    transaction_.selected_database = database_;
    transactions.push_back(std::exchange(transaction_, {}));
  }
  input_.DropFront(input_.size() - rest.size());
  return absl::OkStatus();
}

absl::Status TransactionReader::Take(resp::Args words, UnixMillis now) {
  if (IsWord(words[0], "multi") || IsWord(words[0], "exec")) {
    is_in_multi_ = IsWord(words[0], "multi");
  } else if (IsWord(words[0], "select") && words.size() == 2) {
    database_ = ParseDecimal(words[1]).value_or(-1);
  } else {
    for (RedisCommand& command : Rewrite(words, now)) {
      if (absl::Status added = AddWrite(std::move(command)); !added.ok()) return added;
    }
  }
  return absl::OkStatus();
}

absl::Status TransactionReader::AddWrite(RedisCommand command) {
  const std::string name = command[0];
  if (name == "cluster" || name == "trimslots" || name == "sflush") return SlotsAreMoving();
  if (name == "flushall" || name == "flushdb") return AddFlush(name);
  if (name.starts_with("eval")) {
    return absl::InvalidArgumentError(
        "the source replicates scripts and not their effects; set lua-replicate-commands to yes");
  }
  if (name == "swapdb") {
    const auto is_taken = [this](const std::string& word) {
      return choice_.Takes(ParseDecimal(word).value_or(-1));
    };
    return std::ranges::any_of(command, is_taken) ? NeedsSnapshot("it has run SWAPDB")
                                                  : absl::OkStatus();
  }
  if (name == "move" && command.size() == 3) return AddTransfer(std::move(command), 2);
  for (size_t i = 3; name == "copy" && i + 1 < command.size(); ++i) {
    if (IsWord(command[i], "db")) return AddTransfer(std::move(command), i + 1);
  }
  return choice_.Takes(database_) ? AddKeyed(std::move(command)) : absl::OkStatus();
}

absl::Status TransactionReader::AddFlush(const std::string& name) {
  const bool is_of_one = name == "flushdb" || choice_.only;
  const uint64_t database = name == "flushdb" ? database_ : choice_.only.value_or(0);
  if (!choice_.Takes(database) || choice_.TargetOf(database) >= kDatabases) return absl::OkStatus();
  if (!slots_.all()) return NeedsSnapshot("it has flushed its keys");
  transaction_.writes.push_back({choice_.TargetOf(database), {is_of_one ? "flushdb" : "flushall"}});
  return absl::OkStatus();
}

absl::Status TransactionReader::AddTransfer(RedisCommand command, size_t place) {
  const uint64_t other = ParseDecimal(command[place]).value_or(-1);
  if (!choice_.Takes(other)) {
    const bool removes = choice_.Takes(database_) && command[0] == "move";
    return removes ? AddKeyed({"del", command[1]}) : absl::OkStatus();
  }
  if (!choice_.Takes(database_) ||
      std::max(choice_.TargetOf(database_), choice_.TargetOf(other)) >= kDatabases) {
    return NeedsSnapshot("a key has come from or gone to a database that is not copied");
  }
  command[place] = std::to_string(choice_.TargetOf(other));
  return AddKeyed(std::move(command));
}

absl::Status TransactionReader::AddKeyed(RedisCommand command) {
  SourceWrite& write = transaction_.writes.emplace_back(
      SourceWrite{choice_.TargetOf(database_), std::move(command)});
  ExamineWrite(write);
  if (write.database >= kDatabases && !write.keys.empty())
    write.unsupported_reason = NoSuchDatabase();
  // The key of an unknown command is only a guess, so its slot proves nothing.
  const auto is_foreign = [this](const std::string& key) { return !slots_[Raw(SlotOf(key))]; };
  return write.unsupported_reason.empty() && std::ranges::any_of(write.keys, is_foreign)
             ? SlotsAreMoving()
             : absl::OkStatus();
}

}  // namespace thermos::kvctl

#include "client/kvctl/transfer/follow/copy_state.h"

#include <xxhash.h>

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "client/kvctl/collections/repeat.h"
#include "common/process/resources.h"

namespace thermos::kvctl {
namespace {

constexpr char kEndingOwner[] = "ending";

}  // namespace

CopyState::CopyState(Client& client, const DatabaseChoice& choice)
    : client_(client),
      choice_(choice),
      database_(choice.into.value_or(kDatabases - 1)),
      owner_key_(choice.into ? "kvctl-following:db" : "kvctl-following:all"),
      shards_key_(owner_key_ + ":shards"),
      owner_(absl::StrCat(absl::Hex(RandomId()))) {}

// The source's database seeds the digest, so that a position is never used for another database.
std::string CopyState::KeyOf(const SlotSet& slots) const {
  const std::string bits = slots.to_string();
  return absl::StrCat(
      owner_key_, ":",
      absl::Hex(XXH3_64bits_withSeed(bits.data(), bits.size(), choice_.only.value_or(0))));
}

absl::StatusOr<v1::ExecuteResponse> CopyState::Run(
    const std::vector<RedisCommand>& commands) const {
  return RepeatWhileUnknown([&] { return client_.Database(database_).Execute(commands); });
}

absl::StatusOr<CopyState::Found> CopyState::Inspect() const {
  const auto response = Run({{"GET", owner_key_}});
  if (!response.ok()) return response.status();
  const v1::Reply& owner = response->replies(0);
  if (!owner.has_value()) return Found::kNothing;
  return owner.value() == kEndingOwner ? Found::kUnfinishedEnd : Found::kFollower;
}

absl::Status CopyState::Claim() const { return Run({{"SET", owner_key_, owner_}}).status(); }

void CopyState::AppendClaimCheck(std::vector<RedisCommand>& commands) const {
  commands.push_back({"SELECT", std::to_string(database_)});
  commands.push_back({"ASSERT", owner_key_, "VALUE", owner_});
}

absl::Status CopyState::SetShards(const std::vector<Shard>& shards) const {
  const auto listed = Run({{"SMEMBERS", shards_key_}});
  if (!listed.ok()) return listed.status();
  RedisCommand add = {"SADD", shards_key_};
  for (const Shard& shard : shards) add.push_back(KeyOf(shard.slots));
  RedisCommand remove = {"DEL", shards_key_};
  for (const v1::Reply& key : listed->replies(0).list().elements()) {
    if (IsOwnKey(key.value()) && std::ranges::count(add, key.value()) == 0)
      remove.push_back(key.value());
  }
  if (shards.empty()) return Run({remove}).status();
  return Run({{"ASSERT", owner_key_, "VALUE", owner_}, remove, add}).status();
}

absl::Status CopyState::MarkEnding() const {
  absl::Status marked =
      Run({{"ASSERT", owner_key_, "VALUE", owner_}, {"SET", owner_key_, kEndingOwner}}).status();
  if (absl::IsInvalidArgument(marked)) {
    const absl::StatusOr<Found> found = Inspect();
    marked = found.ok() && *found != Found::kUnfinishedEnd ? TakenOver() : found.status();
  }
  return marked.ok() ? SetShards({}) : marked;
}

absl::Status CopyState::TakenOver() const {
  return absl::AlreadyExistsError("another kvctl has taken the copy over, or the key " +
                                  owner_key_ + " was removed");
}

absl::Status CopyState::Remove() const { return Run({{"DEL", owner_key_}}).status(); }

absl::StatusOr<Position> PositionKey::Read() {
  const auto response = state_.Run({{"MGET", state_.owner_key_, key_}});
  if (!response.ok()) return response.status();
  const v1::Reply& reply = response->replies(0);
  if (reply.list().elements_size() != 2) return absl::AbortedError(reply.error());
  if (reply.list().elements(0).value() != state_.owner_) return state_.TakenOver();
  stored_ = reply.list().elements(1).value();
  return Position::Decode(stored_);
}

absl::Status PositionKey::Advance(const Position& next, std::vector<RedisCommand> commands) {
  return Swap(next.Encode(), std::move(commands));
}

absl::Status PositionKey::Store(const Position& next) {
  // The key must never hold the same value twice, or a late request could pass its ASSERT.
  const std::string text = next.is_loaded() ? next.Encode() : absl::StrCat("loading-", RandomId());
  for (uint32_t repeats = 0;; ++repeats) {
    absl::Status swapped = Swap(text, {});
    if (swapped.ok()) return swapped;
    if (absl::Status read = Read().status(); !read.ok() || stored_ == text) return read;
    if (repeats == kMaxRepeats) return swapped;
  }
}

absl::Status PositionKey::Swap(const std::string& next, std::vector<RedisCommand> commands) {
  const bool flushes = std::ranges::any_of(
      commands, [](const RedisCommand& command) { return command[0].starts_with("flush"); });
  commands.insert(commands.begin(),
                  {stored_.empty() ? RedisCommand{"ASSERT", key_, "PEXPIRETIME", "-2"}
                                   : RedisCommand{"ASSERT", key_, "VALUE", stored_},
                   RedisCommand{"ASSERT", state_.owner_key_, "VALUE", state_.owner_}});
  commands.push_back({"SELECT", std::to_string(database())});
  commands.push_back({"SET", key_, next});
  if (flushes) {
    commands.push_back({"SET", state_.owner_key_, state_.owner_});
    commands.push_back({"SADD", state_.shards_key_, key_});
  }
  absl::Status status = state_.client_.Database(database()).Execute(commands).status();
  if (status.ok()) stored_ = next;
  return status;
}

}  // namespace thermos::kvctl

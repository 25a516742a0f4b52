#include "client/kvctl/transfer/follow/source_follower.h"

#include <algorithm>
#include <utility>

#include "client/kvctl/terminal/display.h"
#include "client/kvctl/terminal/progress_bar.h"

namespace thermos::kvctl {
namespace {

using Phase = ShardFollower::Phase;

constexpr Duration kShardLookInterval = std::chrono::milliseconds(500);
// A resharding moves slot after slot, and each snapshot costs the source a fork.
constexpr Duration kStillSlotsTime = std::chrono::seconds(2);

}  // namespace

absl::Status SourceFollower::Update() {
  bool are_checked = true;
  for (const auto& follower : followers_) {
    const auto progress = follower != nullptr ? follower->progress() : ShardFollower::Progress();
    if (!progress.failure.ok()) return progress.failure;
    are_checked &= progress.phase != Phase::kConnecting;
  }
  if (are_checked) context_.may_load = true;

  if (SystemClock().Now() >= look_at_) {
    const std::string id =
        followers_[0] != nullptr ? followers_[0]->progress().position.replication_id : "";
    const auto shards = watcher_.FindShards(shards_[0].address, id);
    if (shards.ok() && *shards != shards_) Assign(*shards);
    look_at_ = SystemClock().Now() + kShardLookInterval;
  }
  if (!are_shards_stored_) {
    absl::Status stored = context_.state.SetShards(shards_);
    if (absl::IsAborted(stored) || absl::IsUnknown(stored)) return absl::OkStatus();
    if (!stored.ok()) return stored;
    are_shards_stored_ = true;
  }
  for (size_t i = 0; i < shards_.size() && SystemClock().Now() >= start_at_; ++i) {
    if (followers_[i] == nullptr)
      followers_[i] = std::make_unique<ShardFollower>(context_, shards_[i]);
  }
  return absl::OkStatus();
}

// A key that moves is deleted in one history and made in another, and the two have no common order.
// So a shard whose slots have changed is copied again.
void SourceFollower::Assign(const std::vector<Shard>& shards) {
  std::vector<std::unique_ptr<ShardFollower>> kept(shards.size());
  bool have_slots_moved = false;
  for (size_t i = 0; i < shards.size(); ++i) {
    const auto old = std::ranges::find(shards_, shards[i].slots, &Shard::slots);
    have_slots_moved |= old == shards_.end();
    if (old == shards_.end()) continue;
    kept[i] = std::move(followers_[old - shards_.begin()]);
    if (old->address == shards[i].address) continue;
    PrintNote(Escaped(shards[i].address) + " has taken over from " + Escaped(old->address) + ".");
    if (kept[i] != nullptr) kept[i]->Redirect(shards[i].address);
  }
  if (have_slots_moved) {
    if (SystemClock().Now() >= start_at_)
      PrintNote("Slots have moved, so their servers must be copied again.");
    start_at_ = SystemClock().Now() + kStillSlotsTime;
    are_shards_stored_ = false;
  }
  Stop();
  earlier_writes_ = writes();
  followers_ = std::move(kept);
  shards_ = shards;
}

void SourceFollower::Stop() {
  for (const auto& follower : followers_) {
    if (follower != nullptr) follower->RequestStop();
  }
  for (const auto& follower : followers_) {
    if (follower != nullptr) follower->Stop();
  }
}

bool SourceFollower::is_loaded() const {
  return std::ranges::all_of(followers_, [](const auto& follower) {
    return follower != nullptr && follower->progress().position.is_loaded();
  });
}

uint64_t SourceFollower::writes() const {
  uint64_t writes = earlier_writes_;
  for (const auto& follower : followers_)
    writes += follower != nullptr ? follower->progress().writes : 0;
  return writes;
}

absl::StatusOr<SourceFollower::Offsets> SourceFollower::ReadSourceOffsets() {
  Offsets offsets;
  for (size_t i = 0; i < shards_.size(); ++i) {
    const auto progress =
        followers_[i] != nullptr ? followers_[i]->progress() : ShardFollower::Progress();
    if (progress.phase != Phase::kFollowing) {
      return absl::UnavailableError("kvctl is not connected to " + Escaped(shards_[i].address));
    }
    const auto end = watcher_.EndOffset(shards_[i].address, progress.position.replication_id);
    if (!end.ok()) return end.status();
    offsets.push_back({progress.position.replication_id, end->value_or(progress.received_offset)});
  }
  return offsets;
}

std::optional<uint64_t> SourceFollower::BytesBefore(const Offsets& offsets) const {
  if (offsets.size() != followers_.size() || !is_loaded()) return std::nullopt;
  uint64_t bytes = 0;
  for (size_t i = 0; i < offsets.size(); ++i) {
    const Position position = followers_[i]->progress().position;
    if (position.replication_id != offsets[i].replication_id) return std::nullopt;
    bytes += std::max<int64_t>(offsets[i].offset - position.offset, 0);
  }
  return bytes;
}

}  // namespace thermos::kvctl

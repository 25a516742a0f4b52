#include "cacheserver/recovery/decoder.h"

#include <algorithm>
#include <string>
#include <utility>

namespace thermos {
namespace {

// A round holds k blocks for each that it rebuilds, and this many in all: 3 MiB by default.
constexpr size_t kBlocksPerRound = 96;
// No answer is larger than this many blocks.
constexpr size_t kMaxStripesPerRound = 32;

// One failure may be a race with a Retire. This many in a row are not.
constexpr int kFailuresToGiveUp = 3;

}  // namespace

Decoder::Decoder(Roles& roles, BulkMailbox& mailbox, PartitionId partition, Epoch epoch)
    : roles_(roles), mailbox_(mailbox), partition_(partition), epoch_(epoch) {
  Primary* const primary = roles.FindPrimary(partition, epoch);
  if (!primary) return;
  const MemberIndex member = roles.shape().MemberOf(partition);
  for (const auto& [id, extent] : primary->partition().undecoded()) {
    const Layout& layout = extent.layout;
    extents_[id] = {.block_count = layout.size(), .missing = layout.size()};
    for (uint32_t index = 0; index < layout.size(); ++index) {
      this_pass_.push_back({{NameOf(member, id, layout, index), layout[index].stripe}});
    }
  }
  total_bytes_ = this_pass_.size() * roles.shape().block_bytes;
}

void Decoder::StartRound(const ClusterMap& map) {
  const Clock& clock = roles_.resources().clock;
  if (this_pass_.empty()) {
    if (clock.Now() < next_pass_at_) return;
    this_pass_.swap(next_pass_);
  }
  const size_t count = std::min(kMaxStripesPerRound, kBlocksPerRound / map.data_shards());
  std::vector<FetchRound::Wanted> wanted;
  round_tasks_.clear();
  for (; !this_pass_.empty() && wanted.size() < count; this_pass_.pop_front()) {
    round_tasks_.push_back(this_pass_.front());
    wanted.push_back(this_pass_.front().block);
  }
  if (wanted.empty()) return;

  // One lost member takes one parity, and this server has its own.
  const Group& group = map.group(partition_);
  round_has_all_parity_ = round_tasks_.front().retried || group.loss_accepted ||
                          std::ranges::count_if(group.primaries, &PrimaryRole::decoding) > 1;
  round_.emplace(mailbox_, clock, map, partition_, ++round_number_, std::move(wanted),
                 BackupsToAsk(group, round_has_all_parity_));
}

std::vector<ServerId> Decoder::BackupsToAsk(const Group& group, bool all) const {
  std::vector<ServerId> backups;
  for (const BackupRole& backup : group.backups) {
    if (backup.complete && (all || backup.server == roles_.resources().self)) {
      backups.push_back(backup.server);
    }
  }
  return backups;
}

bool Decoder::FinishRound(const ClusterMap& map) {
  if (!round_ || !round_->Advance(map)) return false;
  const uint64_t decoded_before = decoded_bytes_;
  for (size_t i = 0; i < round_tasks_.size(); ++i) Rebuild(i, map.group(partition_));
  is_stuck_ = decoded_bytes_ == decoded_before;
  round_.reset();
  if (this_pass_.empty()) {
    const auto is_damaged = [](const Task& task) {
      return task.met_damage && task.failures >= kFailuresToGiveUp;
    };
    damaged_bytes_ = std::ranges::count_if(next_pass_, is_damaged) * map.block_bytes;
    next_pass_at_ = roles_.resources().clock.Now() + map.settings.heartbeat_interval();
  }
  return true;
}

void Decoder::Rebuild(size_t index, const Group& group) {
  const BlockName& name = round_tasks_[index].block.name;
  const auto found = extents_.find(name.extent);
  if (found == extents_.end()) return;  // Given up.
  Extent& extent = found->second;
  Resources& resources = roles_.resources();
  const size_t block_bytes = resources.pool.block_bytes();
  // A block that fails takes no memory.
  thread_local std::string block;
  block.resize(block_bytes);
  if (round_->Rebuild(resources.coder, index, block) != Rebuilt::kDone) {
    OnFailure(round_tasks_[index], index, group);
    return;
  }
  if (extent.blocks.size() == 0) extent.blocks = resources.pool.Allocate(extent.block_count);
  std::ranges::copy(block, extent.blocks.data() + name.index * block_bytes);
  decoded_bytes_ += block_bytes;
  advanced_at_ = resources.clock.Now();
  if (--extent.missing > 0) return;
  if (auto* const primary = roles_.FindPrimary(partition_, epoch_)) {
    Primary::Change change(*primary);
    primary->partition().Adopt(name.extent, std::move(extent.blocks), change.entry());
  }
  extents_.erase(found);
}

void Decoder::OnFailure(Task task, size_t index, const Group& group) {
  task.retried = true;
  task.met_damage = round_->MetDamage(index);
  task.failures = round_has_all_parity_ && round_->conclusive() ? task.failures + 1 : 0;
  if (!group.loss_accepted || task.failures < kFailuresToGiveUp) {
    next_pass_.push_back(task);
    return;
  }
  const ExtentId lost = task.block.name.extent;
  if (auto* const primary = roles_.FindPrimary(partition_, epoch_)) {
    primary->partition().Abandon(lost, Primary::Change(*primary).entry());
  }
  extents_.erase(lost);
}

void Decoder::Report(internal::DecodeReport& report) const {
  report.set_total_bytes(total_bytes_);
  report.set_decoded_bytes(decoded_bytes_);
  report.set_damaged_bytes(done() ? 0 : damaged_bytes_);
  report.set_done(done());
}

}  // namespace thermos

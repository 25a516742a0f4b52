#include "cacheserver/disk/checkpointer.h"

#include <algorithm>
#include <limits>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"

namespace thermos {
namespace {

// Listing takes three syncs, so under load several checkpoints share them.
constexpr Duration kUpkeepInterval = std::chrono::milliseconds(50);
constexpr Duration kCheckpointRetryInterval = std::chrono::seconds(2);

// For this long after a sync, damage to what it wrote may pass for a tear.
constexpr Duration kListLogAfter = std::chrono::seconds(1);

// A round of checkpoints writes the hot keys and walks the whole index. So it is due when the log
// is as large as the hot keys and this part of the cold ones, and has at least a few files.
constexpr uint64_t kColdBytesPerLogByte = 8;
constexpr uint64_t kLeastLogFiles = 4;
// At this many times that size, writers wait for the checkpoints.
constexpr uint64_t kCongestionFactor = 4;

}  // namespace

bool Checkpointer::Work(const View& view) {
  const Instant now = server_.resources.clock.Now();
  if (now < retry_at_) return false;
  std::erase_if(runs_, [](const CheckpointRun& run) {
    if (!run.abandoned()) return false;
    run.draft().Abandon();
    return true;
  });
  const bool is_upkeep_due = now >= next_upkeep_at_;
  if (is_upkeep_due) next_upkeep_at_ = now + kUpkeepInterval;
  if (is_upkeep_due) ListSyncedLog(now);
  absl::Status status = is_upkeep_due ? ListComplete() : absl::OkStatus();
  if (is_upkeep_due && status.ok()) status = RemoveOutdated(*view.map);
  if (status.ok() && (is_upkeep_due || !copying())) StartIfDue(view);

  const bool copies = status.ok() && copying();
  if (copies) status = runs_.back().Advance();
  if (copies && !status.ok()) {
    last_failed_ = runs_.back().draft().copy().partition;
    runs_.back().draft().Abandon();
    runs_.pop_back();
  }
  // A failure stands while the next attempt is under way, since that may fail only at its end.
  if (!status.ok() || runs_.empty()) RecordOutcome(status);
  if (is_upkeep_due || !status.ok()) Publish(view);
  return copies && status.ok();
}

void Checkpointer::RecordOutcome(const absl::Status& status) {
  if (status.ok() != failure_.ok()) {
    disk_.Warn(status.ok() ? "checkpoints are written again"
                           : absl::StrCat("the disk log grows, for want of checkpoints: ",
                                          status.message()));
  }
  failure_ = status;
  if (status.ok()) return;
  retry_at_ = server_.resources.clock.Now() + kCheckpointRetryInterval;
  saver_.SetCongested(false);  // To wait would not help.
}

absl::Status Checkpointer::ListComplete() {
  std::vector<const CheckpointDraft*> drafts;
  for (const CheckpointRun& run : runs_) {
    if (run.complete()) drafts.push_back(&run.draft());
  }
  if (drafts.empty()) return absl::OkStatus();
  if (absl::Status status = disk_.checkpoints().List(drafts); !status.ok()) return status;
  RecordOutcome(absl::OkStatus());
  std::erase_if(runs_,
                [&](const auto& run) { return std::ranges::count(drafts, &run.draft()) > 0; });
  listed_ += drafts.size();
  checkpoint_bytes_.reset();
  return absl::OkStatus();
}

// A failure harms nothing and is tried again. The log's own writes will report its cause.
void Checkpointer::ListSyncedLog(Instant now) {
  if (!disk_.log().has_unlisted_bytes()) return list_log_at_.reset();
  if (!list_log_at_) list_log_at_ = now + kListLogAfter;
  if (now < *list_log_at_) return;
  list_log_at_.reset();
  disk_.log().ListSyncedBytes().IgnoreError();
}

// A copy goes only under a stored map that has put it out of its chain (R13).
absl::Status Checkpointer::RemoveOutdated(const ClusterMap& map) {
  Checkpoints& checkpoints = disk_.checkpoints();
  std::set<Copy> outdated;
  for (const Copy& copy : disk_.Copies()) {
    const DiskChain* const chain = map.FindChain(copy.partition);
    const bool chained = chain != nullptr && chain->DiskOf(copy.epoch) == disk_.id();
    if (!chained && copy.epoch < map.primary(copy.partition).epoch &&
        !checkpoints.IsDropped(copy) && FindRun(copy.partition) == nullptr) {
      outdated.insert(copy);
    }
  }
  if (!outdated.empty()) {
    if (absl::Status status = checkpoints.Drop(outdated); !status.ok()) return status;
    checkpoint_bytes_.reset();
  }

  // Any chain may lead through a damaged file, unless it is whole from an epoch of this run.
  const bool keep_damaged = std::ranges::any_of(map.chains, [&](const auto& each) {
    const auto& [partition, chain] = each;
    return std::ranges::count(chain.spans, disk_.id(), &DiskChain::Span::disk) > 0 &&
           !(map.primary(partition).server == server_.resources.self &&
             chain.IsWholeFrom(map.primary(partition).epoch));
  });
  return disk_.log().Collect([this](const Copy& copy) { return NeededAfter(copy); }, keep_damaged);
}

LogPosition Checkpointer::NeededAfter(const Copy& copy) const {
  if (disk_.checkpoints().IsDropped(copy)) return std::numeric_limits<LogPosition>::max();
  const std::optional<internal::Manifest::Checkpoint> listing = disk_.checkpoints().Find(copy);
  return listing ? listing->log_start() : 0;
}

// Also tells the saver whether the checkpoints are far behind.
void Checkpointer::StartIfDue(const View& view) {
  uint64_t due_at = 0;
  std::vector<Copy> decoded;
  for (size_t loop = 0; loop < server_.loop_count(); ++loop) {
    const auto is_there = [&](PartitionId partition) { return server_.LoopOf(partition) == loop; };
    if (std::ranges::none_of(view.primaries, is_there)) continue;
    roles_.Visit(loop, [&](Roles& roles) {
      for (const PartitionId partition : view.primaries) {
        const Primary* const primary =
            roles.FindPrimary(partition, view.map->primary(partition).epoch);
        if (primary == nullptr || !primary->decoded()) continue;
        const Store& store = primary->partition().store();
        due_at += store.hot_live_bytes() + store.cold_bytes() / kColdBytesPerLogByte;
        decoded.push_back({partition, primary->epoch()});
      }
    });
  }
  uint64_t longest = 0;
  std::vector<std::pair<uint64_t, Copy>> candidates;
  for (const Copy& copy : decoded) {
    const CheckpointRun* const run = FindRun(copy.partition);
    // It waits for its backups, perhaps for long. To hold up other writers would not help.
    if (run != nullptr && run->copied()) continue;
    const uint64_t log_bytes = disk_.log().BytesSince(copy, NeededAfter(copy));
    longest = std::max(longest, log_bytes);
    const bool whole = copy.epoch == Epoch::kFirst || disk_.checkpoints().Find(copy);
    candidates.emplace_back(whole ? log_bytes : UINT64_MAX, copy);
  }
  due_at = std::max(due_at, kLeastLogFiles * disk_.log().file_bytes());
  saver_.SetCongested(longest > kCongestionFactor * due_at && failure_.ok());

  std::erase_if(candidates, [due_at](const auto& each) { return each.first <= due_at; });
  if (copying() || candidates.empty()) return;
  const Copy copy = std::ranges::max(candidates, {}, [this](const auto& each) {
                      return std::pair(each.second.partition != last_failed_, each.first);
                    }).second;
  std::shared_ptr<CommitPoint> commit_point;
  LogPosition start = 0;
  roles_.Visit(server_.LoopOf(copy.partition), [&](Roles& roles) {
    if (const Primary* const primary = roles.FindPrimary(copy.partition, copy.epoch)) {
      commit_point = primary->log().commit_point();
      start = primary->log().end();
    }
  });
  if (commit_point)
    runs_.emplace_back(server_, roles_, disk_.checkpoints().Begin(copy, start), commit_point);
}

const CheckpointRun* Checkpointer::FindRun(PartitionId partition) const {
  const auto found = std::ranges::find(
      runs_, partition, [](const CheckpointRun& run) { return run.draft().copy().partition; });
  return found == runs_.end() ? nullptr : &*found;
}

void Checkpointer::Publish(const View& view) {
  internal::DiskReport report;
  for (const PartitionId partition : view.primaries) {
    const Epoch epoch = view.map->primary(partition).epoch;
    const DiskChain* const chain = view.map->FindChain(partition);
    if (chain == nullptr || chain->IsWholeFrom(epoch)) continue;
    if (!disk_.checkpoints().Find({partition, epoch})) continue;
    internal::DiskReport::Copy& copy = *report.add_checkpointed();
    copy.set_partition(Raw(partition));
    copy.set_epoch(Raw(epoch));
  }
  if (!checkpoint_bytes_) checkpoint_bytes_ = disk_.checkpoints().bytes();
  report.set_checkpoint_bytes(*checkpoint_bytes_);
  report.set_log_bytes(disk_.log().bytes());
  report.set_checkpoints(listed_);
  report.set_checkpoint_failure(std::string(failure_.message()));
  const std::lock_guard lock(mutex_);
  report_.Swap(&report);
}

void Checkpointer::Report(internal::DiskReport& report) const {
  const std::lock_guard lock(mutex_);
  report.MergeFrom(report_);
}

}  // namespace thermos

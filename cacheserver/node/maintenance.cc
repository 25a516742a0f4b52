#include "cacheserver/node/maintenance.h"

#include <algorithm>

#include "cacheserver/node/survey.h"
#include "cacheserver/recovery/sources.h"

namespace thermos {
namespace {

// Each fill has one chunk under way, so this paces a server's copying.
constexpr size_t kConcurrentFills = 2;

// For each role in one slice of work. The lock is given up between them.
constexpr int kTasksPerSlice = 4;

}  // namespace

bool Worker::Work() {
  roles_.FreeDroppedRoles();
  for (BulkMailbox::Delivery& delivery : mailbox_.TakeDeliveries()) {
    Dispatch(delivery.from, delivery.bulk);
  }
  const std::shared_ptr<const View> view = roles_.view();
  roles_.HasApplied(view->map->version);  // Waits until the roles are the view's, or newer.
  bool more = recoveries_.Advance(*view);
  more |= restores_.Advance(*view);
  more |= AdvanceFills(*view);
  planner_.Advance(*view);
  more |= RunMaintenanceTasks(*view);
  hot_keys_.Refresh(roles_, *view);
  Publish(*view);
  return more || mailbox_.HasDeliveries();
}

void Worker::Dispatch(ServerId from, internal::Bulk& bulk) {
  const PartitionId partition{bulk.partition()};
  const Epoch epoch{bulk.epoch()};
  if (Raw(partition) >= roles_.shape().partition_count()) return;
  const auto reply = [&](auto answer, auto field) {
    if (!answer) return;
    internal::Bulk envelope = BulkMailbox::About(partition, epoch);
    *(envelope.*field)() = *std::move(answer);
    mailbox_.Send(from, std::move(envelope));
  };
  using internal::Bulk;
  switch (bulk.kind_case()) {
    case Bulk::kFillChunk:
      reply(ReceiveFill(roles_, memory_, partition, epoch, bulk.fill_chunk()),
            &Bulk::mutable_fill_ack);
      break;
    case Bulk::kTailRequest:
      reply(Answer(roles_, partition, epoch, bulk.tail_request()), &Bulk::mutable_tail);
      break;
    case Bulk::kSalvageRequest:
      reply(Answer(roles_, partition, epoch, bulk.salvage_request()), &Bulk::mutable_salvage);
      break;
    case Bulk::kParityRequest:
      reply(Answer(roles_, partition, bulk.parity_request()), &Bulk::mutable_parities);
      break;
    case Bulk::kBlockRequest:
      reply(Answer(roles_, partition, bulk.block_request()), &Bulk::mutable_blocks);
      break;
    case Bulk::kCopyRequest:
      ask_disk_({partition, epoch}, bulk.copy_request());
      break;
    case Bulk::kCopyChunk:
      restores_.OnChunk(from, bulk);
      break;
    case Bulk::kFillAck:
      for (auto& [role, fill] : fills_) {
        if (std::get<PartitionId>(role) == partition) fill.OnAck(from, bulk.fill_ack());
      }
      break;
    default:
      recoveries_.OnAnswer(from, bulk);
  }
}

bool Worker::AdvanceFills(const View& view) {
  const ClusterMap& map = *view.map;
  std::erase_if(fills_, [&map](const auto& each) { return !each.second.IsIn(map); });
  for (const PartitionId partition : view.primaries) {
    for (const BackupAssignment& assignment : AssignmentsOf(map.group(partition))) {
      if (assignment.complete || !assignment.Follows(map.MemberOf(partition))) continue;
      fills_.try_emplace({partition, assignment.server, assignment.kind}, roles_, mailbox_, map,
                         partition, assignment);
    }
  }
  bool more = false;
  for (auto& [role, fill] : fills_) {
    const size_t copying =
        std::ranges::count_if(fills_, [](const auto& each) { return each.second.copying(); });
    more |= fill.Advance(map.settings,
                         /*may_start=*/copying < kConcurrentFills && !restores_.reading());
  }
  return more;
}

bool Worker::RunMaintenanceTasks(const View& view) {
  const UnixMillis now = roles_.resources().clock.WallNow();
  bool more = false;
  const auto repeat = [&more](auto task) {
    int done = 0;
    while (done < kTasksPerSlice && task()) ++done;
    more |= done == kTasksPerSlice;
  };
  const CopyQuota& quota = roles_.resources().maintenance;
  const size_t first = first_in_line_;
  for (size_t i = 0; i < view.primaries.size(); ++i) {
    const size_t place = (first + i) % view.primaries.size();
    const bool was_spent = quota.spent();
    repeat([&] {
      const Locked<Primary> primary = roles_.LockPrimary(view.primaries[place]);
      if (primary && primary->EvictionAwaitsLog()) awaits_log_ = true;
      return primary && primary->RunMaintenanceTask(now);
    });
    if (quota.spent() && !was_spent) first_in_line_ = place + 1;
  }
  for (const auto& assignment : view.assignments) {
    repeat([&] {
      const Locked<Backup> backup = roles_.LockBackup(assignment.first, assignment.second);
      return backup && backup->Tidy(now);
    });
  }
  return more;
}

void Worker::Publish(const View& view) {
  internal::Heartbeat report;
  Survey(roles_, view, memory_, report);
  recoveries_.Report(report);
  restores_.Report(*view.map, report);
  size_t ended = std::ranges::count_if(report.decodes(), &internal::DecodeReport::done);
  for (const auto& [role, fill] : fills_) {
    fill.Report(*report.add_fills());
    if (fill.ended()) ++ended;
  }
  const std::lock_guard lock(report_mutex_);
  const auto move_of = [](const internal::HandoverReport& each) {
    return std::pair(each.partition(), each.fill());
  };
  const bool handed_over =
      !std::ranges::includes(report_.handovers(), report.handovers(), {}, move_of, move_of);
  report_.Swap(&report);
  if (std::exchange(ended_, ended) < ended || handed_over) news_ = true;
}

void Worker::Report(internal::Heartbeat& heartbeat) const {
  const std::lock_guard lock(report_mutex_);
  heartbeat.MergeFrom(report_);
  hot_keys_.Report(*heartbeat.mutable_usage());
}

}  // namespace thermos

#include "cacheserver/node/maintenance.h"

#include <algorithm>

#include "cacheserver/node/role_report.h"
#include "cacheserver/recovery/sources.h"

namespace thermos {
namespace {

// Each fill has one chunk under way, so this paces a server's copying.
constexpr size_t kConcurrentFills = 2;

// Each holds a sample of a few blocks.
constexpr size_t kQueuedTrainings = 4;

// How many tasks one role runs before the next role gets its turn.
constexpr int kTasksPerTurn = 4;
// Planning and reporting look at every role, which would take much of a short slice.
constexpr Duration kPlanningInterval = std::chrono::milliseconds(5);

}  // namespace

bool Maintenance::Work(Instant until, bool goes_on) {
  bool more = roles_.FreeDroppedRole();
  more |= AdvanceCopies();
  const Instant now = roles_.resources().clock.Now();
  const bool plans = !goes_on || now - planned_at_ >= kPlanningInterval;
  if (plans) {
    planned_at_ = now;
    const MemoryPlanner::Wakes wakes = planner_.Advance(roles_);
    if (wakes.leases) shell_.WakeLeases();
    for (const size_t loop : wakes.loops) shell_.WakeWork(loop);
  }
  if (!goes_on || roles_to_visit_ == 0) roles_to_visit_ = SIZE_MAX;
  more |= RunTasks(until) || mailbox_.HasDeliveries();
  if (plans || !more) {
    hot_keys_.Refresh(roles_);
    Publish();
  }
  return more;
}

bool Maintenance::AdvanceCopies() {
  for (BulkMailbox::Delivery& delivery : mailbox_.TakeDeliveries()) {
    Dispatch(delivery.from, delivery.bulk);
  }
  const auto turns = [this] { return recoveries_.turns() + restores_.turns() + copying_.own(); };
  const size_t turns_before = turns();
  bool more = recoveries_.Advance(roles_.view());
  more |= restores_.Advance(roles_.view());
  more |= AdvanceFills();
  if (turns() < turns_before) WakeOtherLoops();
  return more;
}

void Maintenance::WakeOtherLoops() {
  for (size_t loop = 0; loop < roles_.server().loop_count(); ++loop) {
    if (loop != roles_.loop()) shell_.WakeWork(loop);
  }
}

void Maintenance::Dispatch(ServerId from, internal::Bulk& bulk) {
  const PartitionId partition{bulk.partition()};
  const Epoch epoch{bulk.epoch()};
  if (Raw(partition) >= roles_.shape().partition_count() ||
      roles_.server().LoopOf(partition) != roles_.loop()) {
    return;
  }
  const auto reply = [&](auto answer, auto field) {
    if (!answer) return;
    internal::Bulk envelope = BulkMailbox::About(partition, epoch);
    *(envelope.*field)() = *std::move(answer);
    mailbox_.Send(from, std::move(envelope));
  };
  using internal::Bulk;
  switch (bulk.kind_case()) {
    case Bulk::kFillChunk:
      reply(ReceiveFill(roles_, roles_.server().memory, partition, epoch, bulk.fill_chunk()),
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

bool Maintenance::AdvanceFills() {
  const View& view = roles_.view();
  const ClusterMap& map = *view.map;
  std::erase_if(fills_, [&map](const auto& each) { return !each.second.IsIn(map); });
  for (const PartitionId partition : view.primaries) {
    for (const BackupAssignment& assignment : AssignmentsOf(map.group(partition))) {
      if (assignment.complete || !assignment.Follows(map.MemberOf(partition))) continue;
      fills_.try_emplace({partition, assignment.server, assignment.kind}, roles_, mailbox_, map,
                         partition, assignment);
    }
  }
  const auto count_copying = [this] {
    copying_.Set(
        std::ranges::count_if(fills_, [](const auto& each) { return each.second.copying(); }));
  };
  count_copying();
  bool more = false;
  for (auto& [role, fill] : fills_) {
    const bool may_start =
        fill.awaits_turn() && !restores_.reading() && copying_.TryAdd(kConcurrentFills);
    more |= fill.Advance(map.settings, may_start);
    count_copying();
  }
  return more;
}

// The roles take turns in a ring. It is done when it has gone round once and found no more to do.
bool Maintenance::RunTasks(Instant until) {
  const Resources& resources = roles_.resources();
  const UnixMillis now = resources.clock.WallNow();
  const size_t count = roles_.view().primaries.size() + roles_.view().assignments.size();
  roles_to_visit_ = std::min(roles_to_visit_, count);
  for (size_t visited = 0; visited < count && roles_to_visit_ > 0; ++visited) {
    const size_t role = next_role_++ % count;
    const bool was_spent = resources.maintenance.spent();
    roles_to_visit_ = RunTasksOf(role, now) ? count : roles_to_visit_ - 1;
    if (!was_spent && resources.maintenance.spent()) first_for_quota_ = role + 1;
    if (resources.clock.Now() >= until) break;
  }
  if (roles_to_visit_ > 0) return true;
  next_role_ = first_for_quota_;
  return false;
}

bool Maintenance::RunTasksOf(size_t role, UnixMillis now) {
  const View& view = roles_.view();
  int done = 0;
  if (role >= view.primaries.size()) {
    const auto [group, kind] = view.assignments[role - view.primaries.size()];
    Backup* const backup = roles_.FindBackup(group, kind);
    while (backup != nullptr && done < kTasksPerTurn && backup->Tidy(now)) ++done;
  } else if (Primary* const primary = roles_.FindPrimary(view.primaries[role])) {
    while (done < kTasksPerTurn && primary->RunMaintenanceTask(now)) ++done;
    awaits_log_ |= primary->EvictionAwaitsLog();
    StartTraining(*primary);
  }
  return done == kTasksPerTurn;
}

void Maintenance::StartTraining(Primary& primary) {
  ServerState& server = roles_.server();
  if (server.trainings >= kQueuedTrainings) return;
  std::function<void()> training = primary.BeginTraining();
  if (!training) return;
  ++server.trainings;
  shell_.Compute([&server, &shell = shell_, loop = roles_.loop(), training = std::move(training)] {
    training();
    server.resources.activity.upkeep.Add(Upkeep::kTrainings);
    --server.trainings;
    shell.WakeWork(loop);
  });
}

void Maintenance::Publish() {
  internal::Heartbeat report;
  ReportRoles(roles_, report);
  recoveries_.Report(report);
  restores_.Report(*roles_.view().map, report);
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
  if (std::exchange(ended_, ended) >= ended && !handed_over) return;
  work_ended_ = true;
  shell_.WakeTicker();
}

void Maintenance::Report(internal::Heartbeat& heartbeat) const {
  const std::lock_guard lock(report_mutex_);
  AddReport(report_, heartbeat);
  hot_keys_.Report(*heartbeat.mutable_usage());
}

}  // namespace thermos

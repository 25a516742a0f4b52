// A loop's background work.
#pragma once

#include <functional>
#include <map>
#include <mutex>
#include <tuple>
#include <utility>

#include "cacheserver/disk/copy.h"
#include "cacheserver/node/hot_key_list.h"
#include "cacheserver/node/memory_planner.h"
#include "cacheserver/node/shell.h"
#include "cacheserver/recovery/fill.h"
#include "cacheserver/recovery/recoveries.h"
#include "cacheserver/recovery/restores.h"
#include "cacheserver/roles/bulk_mailbox.h"

namespace thermos {

// Answers the bulk lane, and runs recoveries, restores, fills and each role's maintenance tasks.
// For its loop alone, except where stated.
class Maintenance {
 public:
  // Takes a restorer's request, which has to wait for the disk, off the loop.
  using AskDisk = std::function<void(const Copy& restorer, const internal::CopyRequest&)>;

  Maintenance(Roles& roles, MemoryPlanner& planner, NodeShell& shell, AskDisk ask_disk)
      : roles_(roles), planner_(planner), shell_(shell), ask_disk_(std::move(ask_disk)) {}

  BulkMailbox& mailbox() { return mailbox_; }

  // Does a slice of everything, and starts no role's tasks after `until`. True if there is more to
  // do at once. `goes_on` says that the last call returned that.
  bool Work(Instant until, bool goes_on);

  // Whether eviction has stopped at a full log since the last call, so that an acknowledgement
  // should bring more Work. Otherwise it would evict one window of log in each tick.
  bool TakeAwaitsLog() { return std::exchange(awaits_log_, false); }

  // Thread-safe. Adds the state of the roles as the last Work found it.
  void Report(internal::Heartbeat& heartbeat) const;
  // Thread-safe. Whether a decode, fill or handover has ended since the last call.
  bool TakeWorkEnded() { return work_ended_.exchange(false); }

 private:
  void Dispatch(ServerId from, internal::Bulk& bulk);
  bool AdvanceCopies();
  bool AdvanceFills();
  bool RunTasks(Instant until);
  // Returns whether the role has more to do. Primaries come first in this numbering.
  bool RunTasksOf(size_t role, UnixMillis now);
  void StartTraining(Primary& primary);
  void Publish();
  void WakeOtherLoops();

  Roles& roles_;
  MemoryPlanner& planner_;
  NodeShell& shell_;
  const AskDisk ask_disk_;
  BulkMailbox mailbox_{roles_};
  Recoveries recoveries_{roles_, mailbox_};
  Restores restores_{roles_, mailbox_};
  HotKeyList hot_keys_;
  std::map<std::tuple<PartitionId, ServerId, AssignmentKind>, Fill> fills_;
  TaskShare copying_{roles_.server().fills};

  size_t next_role_ = 0;
  size_t first_for_quota_ = 0;  // The role after the last that spent the quota of copies.
  size_t roles_to_visit_ = 0;   // Before there is no task left.
  Instant planned_at_{};
  bool awaits_log_ = false;

  mutable std::mutex report_mutex_;
  internal::Heartbeat report_;
  size_t ended_ = 0;
  std::atomic<bool> work_ended_ = false;
};

}  // namespace thermos

// A server's background work.
#pragma once

#include <functional>
#include <map>
#include <mutex>
#include <tuple>
#include <utility>

#include "cacheserver/disk/copy.h"
#include "cacheserver/memory/memory_planner.h"
#include "cacheserver/node/hot_key_list.h"
#include "cacheserver/recovery/fill.h"
#include "cacheserver/recovery/recoveries.h"
#include "cacheserver/recovery/restores.h"
#include "cacheserver/roles/bulk_mailbox.h"

namespace thermos {

// Answers the bulk lane, and runs recoveries, restores, fills and each role's maintenance tasks.
// Work has one caller at a time, so none of these needs a lock of its own. The other methods are
// thread-safe.
class Worker {
 public:
  // Takes a restorer's request, which has to wait for the disk, off this thread.
  using AskDisk = std::function<void(const Copy& restorer, const internal::CopyRequest&)>;

  Worker(Roles& roles, MemoryGuard& memory, AskDisk ask_disk)
      : roles_(roles),
        memory_(memory),
        ask_disk_(std::move(ask_disk)),
        mailbox_(roles),
        recoveries_(roles, mailbox_, memory),
        restores_(roles, mailbox_, memory),
        planner_(roles, memory) {}

  BulkMailbox& mailbox() { return mailbox_; }
  void Deliver(ServerId from, internal::Bulk bulk) { mailbox_.Deliver(from, std::move(bulk)); }

  // Does a slice of everything. True if there is more to do at once.
  bool Work();

  // Adds the state of the roles as the last Work found it. Takes no role's lock.
  void Report(internal::Heartbeat& heartbeat) const;
  // Whether a decode, fill or handover has ended since the last call.
  bool TakeNews() { return news_.exchange(false); }
  bool has_news() const { return news_; }
  // Whether eviction has stopped at a full log since the last call, so that an acknowledgement
  // should wake the worker. Otherwise it would evict one window of log in each tick.
  bool TakeAwaitsLog() { return awaits_log_ && awaits_log_.exchange(false); }

 private:
  void Dispatch(ServerId from, internal::Bulk& bulk);
  bool AdvanceFills(const View& view);
  bool RunMaintenanceTasks(const View& view);
  void Publish(const View& view);

  Roles& roles_;
  const MemoryGuard& memory_;
  const AskDisk ask_disk_;
  BulkMailbox mailbox_;
  Recoveries recoveries_;
  Restores restores_;
  MemoryPlanner planner_;
  HotKeyList hot_keys_;
  std::map<std::tuple<PartitionId, ServerId, AssignmentKind>, Fill> fills_;
  size_t first_in_line_ = 0;  // Of the primaries: the one after the last that spent the quota.

  mutable std::mutex report_mutex_;
  internal::Heartbeat report_;
  size_t ended_ = 0;
  std::atomic<bool> news_ = false;
  std::atomic<bool> awaits_log_ = false;
};

}  // namespace thermos

// All that a loop has once its server belongs to a cluster. Private to the node and its loops.
#pragma once

#include <utility>

#include "cacheserver/node/job_queue.h"
#include "cacheserver/node/maintenance.h"
#include "cacheserver/node/node_loop.h"
#include "cacheserver/roles/log_exchange.h"
#include "cacheserver/transaction/spanning_steps.h"

namespace thermos {

struct NodeLoop::Joined {
  Joined(ServerState& server, size_t loop, MemoryPlanner& planner, NodeShell& shell,
         JobQueue::Send send, SnapshotReaders& snapshots, StepOutbox::Post post,
         Maintenance::AskDisk ask_disk)
      : roles(server, loop),
        jobs(roles, std::move(send)),
        steps(roles, snapshots, std::move(post)),
        maintenance(roles, planner, shell, std::move(ask_disk)) {}

  Roles roles;
  LogExchange log_exchange{roles};
  JobQueue jobs;
  SpanningSteps steps;
  Maintenance maintenance;
};

}  // namespace thermos

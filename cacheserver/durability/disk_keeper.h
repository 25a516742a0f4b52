// All that a server with a disk log does for it.
#pragma once

#include "cacheserver/durability/checkpointer.h"
#include "cacheserver/durability/copy_source.h"
#include "cacheserver/durability/log_saver.h"

namespace thermos {

// The saver has a thread of its own, so that no checkpoint holds up a reply.
struct DiskKeeper {
  DiskKeeper(Roles& roles, Courier& courier, DataDirectory& disk)
      : saver(roles, disk),
        checkpointer(roles, disk, saver),
        source(roles, courier, disk, checkpointer) {}

  LogSaver saver;
  Checkpointer checkpointer;
  CopySource source;
  // Clients wait for a restore, so it has the disk to itself.
  Instant checkpoints_resume_at{};
};

}  // namespace thermos

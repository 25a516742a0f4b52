// All that a server with a disk log does for it.
#pragma once

#include "cacheserver/disk/checkpointer.h"
#include "cacheserver/disk/copy_source.h"
#include "cacheserver/disk/log_saver.h"

namespace thermos {

// The saver has a thread of its own, so that no checkpoint holds up a reply.
struct DiskKeeper {
  DiskKeeper(Roles& roles, BulkMailbox& mailbox, DataDirectory& disk)
      : saver(roles, disk),
        checkpointer(roles, disk, saver),
        source(roles, mailbox, disk, checkpointer) {}

  LogSaver saver;
  Checkpointer checkpointer;
  CopySource source;
  // Clients wait for a restore, so it has the disk to itself.
  Instant checkpoints_resume_at{};
};

}  // namespace thermos

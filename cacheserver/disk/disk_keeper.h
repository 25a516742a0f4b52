// All that a server with a disk log does for it.
#pragma once

#include "cacheserver/disk/checkpointer.h"
#include "cacheserver/disk/copy_source.h"
#include "cacheserver/disk/log_saver.h"

namespace thermos {

// The saver has a thread of its own, so that no checkpoint holds up a reply.
struct DiskKeeper {
  DiskKeeper(ServerState& server, RoleAccess& roles, CopySource::Send send, DataDirectory& disk)
      : saver(server, roles, disk),
        checkpointer(server, roles, disk, saver),
        source(server.resources, std::move(send), disk, checkpointer) {}

  LogSaver saver;
  Checkpointer checkpointer;
  CopySource source;
  // Clients wait for a restore, so it has the disk to itself.
  Instant checkpoints_resume_at{};
};

}  // namespace thermos

#include "cacheserver/server/disk_threads.h"

#include <glog/logging.h>

namespace thermos {

DiskThreads::DiskThreads(Node& node)
    : node_(node),
      saver_("disk-log", Node::kDiskInterval,
             [this] {
               const std::lock_guard lock(saver_mutex_);
               if (!stopping_) node_.SaveLog();
             }),
      worker_("disk-upkeep", Node::kDiskInterval, [this] {
        const std::lock_guard lock(worker_mutex_);
        while (!stopping_ && node_.RunDiskTasks()) {
        }
      }) {}

void DiskThreads::Stop() {
  stopping_ = true;
  const std::scoped_lock idle(saver_mutex_, worker_mutex_);
  if (const absl::Status closed = node_.CloseLog(); !closed.ok()) {
    LOG(WARNING) << "the disk log may lack the last writes: " << closed.message();
  }
}

}  // namespace thermos

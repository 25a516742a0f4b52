// The threads that wait for a server's disk.
#pragma once

#include <atomic>
#include <mutex>

#include "cacheserver/node/node.h"
#include "common/process/ticker.h"

namespace thermos {

class DiskThreads {
 public:
  explicit DiskThreads(Node& node);

  void WakeLogSaver() { saver_.Wake(); }
  void WakeWorker() { worker_.Wake(); }

  // Saves the rest of the log. The node is not called again, though waking stays harmless.
  void Stop();

 private:
  Node& node_;
  std::atomic<bool> stopping_ = false;
  std::mutex saver_mutex_;  // Each is held while its thread calls the node.
  std::mutex worker_mutex_;
  Ticker saver_;
  Ticker worker_;
};

}  // namespace thermos

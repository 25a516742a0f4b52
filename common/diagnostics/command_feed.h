// Each command of a process as a line of text, for the clients that have sent MONITOR.
#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <mutex>
#include <string_view>
#include <vector>

#include "common/diagnostics/shown_command.h"
#include "common/net/scheduler.h"

namespace thermos {

// Thread-safe.
class CommandFeed {
  struct Inbox;

 public:
  // A line shows no more of a command.
  static constexpr size_t kMaxWords = 1024;
  static constexpr size_t kMaxWordBytes = 1024;
  // While a reader's loop has this much still to take, further lines are dropped.
  static constexpr size_t kMaxPendingBytes = 8 * kMiB;

  // Gets whole lines, each a status reply of the Redis protocol.
  using OnLines = std::function<void(std::string_view)>;

  // Reads the feed on one loop, which must also destroy it. The feed must outlive it.
  class Reader {
   public:
    Reader(CommandFeed& feed, net::Scheduler& scheduler, OnLines on_lines);
    Reader(const Reader&) = delete;
    Reader& operator=(const Reader&) = delete;
    ~Reader();

   private:
    CommandFeed& feed_;
    const std::shared_ptr<Inbox> inbox_;
  };

  bool has_readers() const { return has_readers_.load(std::memory_order_relaxed); }
  void Add(const ShownCommand& command, UnixMillis now);

 private:
  std::atomic<bool> has_readers_ = false;
  std::mutex mutex_;
  std::vector<std::shared_ptr<Inbox>> inboxes_;
};

}  // namespace thermos

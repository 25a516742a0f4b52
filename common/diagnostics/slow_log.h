// The latest commands that took long, for SLOWLOG and LATENCY.
#pragma once

#include <cstdint>
#include <deque>
#include <map>
#include <mutex>
#include <string>
#include <vector>

#include "common/base/clock.h"
#include "common/diagnostics/shown_command.h"

namespace thermos {

struct SlowCommand {
  // It is made from the time, so it also orders the entries of different servers.
  int64_t id = 0;
  UnixMillis at = 0;  // When it ended.
  Duration took{0};
  std::vector<std::string> words;  // Any bytes.
  std::string client_address;
  std::string client_name;
  std::string server;
};

// Of one process. Thread-safe.
class SlowLog {
 public:
  // These are Redis's defaults and limits.
  static constexpr size_t kMaxEntries = 128;
  static constexpr size_t kMaxWords = 32;
  static constexpr size_t kMaxWordBytes = 128;
  static constexpr size_t kMaxSpikes = 160;

  // For each second since 1970 that had a slow command, the milliseconds of its slowest.
  using Spikes = std::map<int64_t, int64_t>;
  // Keeps the latest kMaxSpikes.
  static void AddSpike(int64_t second, int64_t millis, Spikes& spikes);

  explicit SlowLog(std::string server) : server_(std::move(server)) {}

  void Add(const ShownCommand& command, Duration took, UnixMillis now);
  std::vector<SlowCommand> Newest(size_t count) const;
  size_t size() const;
  void Clear();

  // The spikes outlast Clear, and the entries outlast ClearSpikes. That returns whether it had any.
  Spikes spikes() const;
  bool ClearSpikes();

 private:
  const std::string server_;
  mutable std::mutex mutex_;
  std::deque<SlowCommand> entries_;  // The newest first.
  int64_t last_id_ = 0;
  Spikes spikes_;
};

}  // namespace thermos

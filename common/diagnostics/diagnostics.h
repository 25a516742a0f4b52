// What a process keeps about the commands that it has run, for operators.
#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <string_view>

#include "common/diagnostics/command_feed.h"
#include "common/diagnostics/command_stats.h"
#include "common/diagnostics/slow_log.h"
#include "common/map/cluster_map.h"

namespace thermos {

// All ports of a process share one. Thread-safe.
struct Diagnostics {
  // `server` names the process in the cluster's slow log.
  explicit Diagnostics(std::string server = "master") : slow_log(std::move(server)) {}

  CommandStats stats;
  SlowLog slow_log;
  CommandFeed feed;
};

// Enters the finished commands of one batch. A thread may have one at a time.
class CommandRecorder {
 public:
  enum class Outcome { kDone, kFailed, kRejected };

  struct Finished {
    size_t number = 0;  // As in CommandStats::Writer.
    std::string_view name;
    Outcome outcome = Outcome::kDone;
    std::chrono::nanoseconds took{0};
  };

  // The map may be null.
  CommandRecorder(Diagnostics& diagnostics, const Clock& clock, const ClusterMap* map)
      : diagnostics_(diagnostics),
        clock_(clock),
        slow_from_(map != nullptr ? map->settings.slowlog_threshold : kDefaultSlowlogThreshold) {}

  // Returns whether the slow log or a monitor wants the command's words, which Show then takes.
  bool Count(const Finished& command) {
    if (!counts_) counts_.emplace(diagnostics_.stats);
    metrics::CommandCounts::Command& counts = counts_->Of(command.number, command.name);
    if (command.outcome == Outcome::kRejected) {
      ++counts.rejected;
      return false;
    }
    counts.AddCall(command.took);
    counts.failed += command.outcome == Outcome::kFailed ? 1 : 0;
    return IsSlow(command) || diagnostics_.feed.has_readers();
  }

  void Show(const Finished& command, const ShownCommand& shown) {
    counts_.reset();  // Heartbeats read the counts, and must not wait while words are copied.
    const UnixMillis now = clock_.WallNow();
    if (IsSlow(command)) diagnostics_.slow_log.Add(shown, MicrosOf(command), now);
    if (diagnostics_.feed.has_readers()) diagnostics_.feed.Add(shown, now);
  }

  CommandStats& stats() const { return diagnostics_.stats; }

 private:
  static Duration MicrosOf(const Finished& command) {
    return std::chrono::duration_cast<Duration>(command.took);
  }
  bool IsSlow(const Finished& command) const { return MicrosOf(command) >= slow_from_; }

  Diagnostics& diagnostics_;
  const Clock& clock_;
  const Duration slow_from_;
  std::optional<CommandStats::Writer> counts_;
};

}  // namespace thermos

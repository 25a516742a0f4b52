// Counting commands on the request path.
#pragma once

#include <array>
#include <mutex>
#include <string_view>
#include <vector>

#include "common/metrics/command_counts.h"
#include "common/metrics/counters.h"

namespace thermos {

// Of one process. Thread-safe.
//
// Clients choose the names of unknown commands, and scripts the codes of errors. Anyone may read
// those in the metrics, so only short words are kept, and only so many.
class CommandStats {
  struct Shard;

 public:
  static constexpr size_t kMaxNames = 128;
  // A token is longer, so one that was typed in place of a command is never shown.
  static constexpr size_t kMaxNameBytes = 15;
  // What is past those limits counts under this name.
  static constexpr std::string_view kOther = "(other)";

  // Holds this thread's share of the counts, for the commands of one batch.
  class Writer {
   public:
    explicit Writer(CommandStats& stats)
        : shard_(stats.shards_[metrics::CounterRowOfThisThread()]), lock_(shard_.mutex) {}

    // Each command has a small number of its own. `name` is static text.
    metrics::CommandCounts::Command& Of(size_t number, std::string_view name) {
      if (number >= shard_.rows.size()) shard_.rows.resize(number + 1);
      Row& row = shard_.rows[number];
      row.name = name;
      return row.counts;
    }

   private:
    Shard& shard_;
    const std::lock_guard<std::mutex> lock_;
  };

  // These take any bytes. `parent` is the command, if only its subcommand `word` is unknown.
  void CountError(std::string_view code);
  void CountUnknown(std::string_view word, std::string_view parent = {});

  // Not while this thread has a Writer.
  metrics::CommandCounts Read() const;

 private:
  struct Row {
    std::string_view name;  // Empty until it is used.
    metrics::CommandCounts::Command counts;
  };
  struct alignas(64) Shard {
    mutable std::mutex mutex;
    std::vector<Row> rows;
  };

  void CountName(std::string_view name, metrics::CommandCounts::ByName& counts);

  std::array<Shard, metrics::kCounterRows> shards_;
  mutable std::mutex names_mutex_;
  metrics::CommandCounts::ByName errors_;
  metrics::CommandCounts::ByName unknown_;
};

}  // namespace thermos

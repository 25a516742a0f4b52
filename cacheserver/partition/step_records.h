// The intents and decisions that one primary holds for steps across partitions.
//
// Each is a hidden object, so it is replicated and stored like a hot key. Numbers are
// little-endian.
//
//   name      kind:u8 ('i' or 'd') coordinator:u64 attempt:u64
//   intent    home:u32 home_epoch:u32 prepared_at:i64 clears record...   (Put and DeleteHot)
//   clears    u8: 0 for no database, 1 for all, or 2 and then a DatabaseSet:u16
//   decision  participant:u32...
#pragma once

#include <limits>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "cacheserver/partition/lock_table.h"
#include "cacheserver/partition/partition.h"

namespace thermos {

std::string EncodeWrites(std::span<const Write> writes);
// The writes view `records`. Returns nothing if the records are malformed.
std::optional<std::vector<Write>> DecodeWrites(std::string_view records);

// What becomes of an intent. It is kUnknown if the home may have lost its decision.
enum class Verdict : uint8_t { kCommit, kAbort, kUnknown };

// A partition's share of a step's writes, which it has promised to make if the home so decides.
struct Intent {
  PartitionId home{};
  Epoch home_epoch{};
  UnixMillis prepared_at = 0;
  DatabaseSet clears = 0;  // These databases are emptied before the writes are made.
  std::string_view records;
};

// Not thread-safe.
class StepRecords {
 public:
  static constexpr LogPosition kInherited = std::numeric_limits<LogPosition>::max();

  struct HeldIntent {
    explicit HeldIntent(LockTable& locks) : claim(locks, std::nullopt) {}

    Intent intent;
    LockTable::Claim claim;
    // The rest is not stored.
    Instant ask_at;
    std::optional<Verdict> verdict;
    std::optional<uint32_t> clear_position = 0;  // Empty once every key has gone.
  };
  // The record that a step commits. The home keeps it until each participant has made its writes.
  struct Decision {
    std::vector<PartitionId> unfinished;
    // The log has the decision from this position on. An inherited decision may be on no disk, if
    // an earlier primary's disk had failed, so it must be logged again.
    LogPosition position = kInherited;
    Instant send_at;
  };

  // Loads the intents and decisions that the partition has inherited. The intents' locks hold from
  // now on (R19).
  StepRecords(Partition& partition, LockTable& locks, const Resources& resources);

  bool empty() const { return intents_.empty() && decisions_.empty(); }
  std::map<StepId, HeldIntent>& intents() { return intents_; }
  std::map<StepId, Decision>& decisions() { return decisions_; }

  HeldIntent& AddIntent(const StepId& step, const Intent& intent, EntryWriter& log);
  void RemoveIntent(StepId step, EntryWriter& log);
  void AddDecision(const StepId& step, std::vector<PartitionId> participants, EntryWriter& log);
  void RemoveDecision(StepId step, EntryWriter& log);

 private:
  HeldIntent& Hold(const StepId& step, std::string_view stored);

  Partition& partition_;
  LockTable& locks_;
  const Resources& resources_;
  std::map<StepId, HeldIntent> intents_;
  std::map<StepId, Decision> decisions_;
};

}  // namespace thermos

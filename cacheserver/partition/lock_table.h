// Who holds and who awaits the keys of one partition (R19, R21, R22).
#pragma once

#include <compare>
#include <cstdint>
#include <optional>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/container/inlined_vector.h"
#include "cacheserver/request/spanning_step.h"
#include "cacheserver/store/key_hasher.h"
#include "common/base/clock.h"

namespace thermos {

// Names one attempt at a step across partitions.
struct StepId {
  ServerId coordinator = ServerId::kNone;
  uint64_t attempt = 0;

  auto operator<=>(const StepId&) const = default;
};

// The lesser is the older.
struct Age {
  int64_t began_us = 0;
  StepId tie_break;

  auto operator<=>(const Age&) const = default;
};

// A claim waits for intents and for older claims, and ends younger ones that hold what it needs. So
// nothing deadlocks or starves. Keys are known by their hashes; two that collide merely wait for
// each other. Not thread-safe.
class LockTable {
 public:
  // What one step holds and wants here. It may outlive the table.
  class Claim {
   public:
    // A claim without an age is an intent's, which nothing takes from.
    Claim(LockTable& table, std::optional<Age> age);
    Claim(const Claim&) = delete;
    Claim& operator=(const Claim&) = delete;
    ~Claim() { End(); }

    // An older claim has taken a lock, a key has been removed, or the primary is no more. It then
    // holds nothing, and only the two methods for waiting may be called.
    bool ended() const { return table_ == nullptr; }

    void Want(KeyHash key, LockMode mode);
    void WantPartition(LockMode mode);
    // Takes all that it wants, or nothing.
    bool TryTake(Instant now);
    // Gives up every lock, without ending.
    void Unlock();

    // While it is set, the claim outlasts the removal of a key, because its step sees that itself.
    void set_reading(bool reading) { is_reading_ = reading; }

    // For waiting: whether TryTake is worth another call.
    bool MayProceed() const { return ended() || tried_at_version_ != table_->version_; }
    // Since when the lock has been held that stopped the last TryTake, or the waiter ahead of it.
    std::optional<Instant> blocked_since() const { return blocked_since_; }

   private:
    friend class LockTable;

    struct Modes {
      LockMode partition = LockMode::kNone;
      LockMode strongest_key = LockMode::kNone;
    };
    struct Lock {
      KeyHash key;
      LockMode mode;
    };

    // Stops when `visit` returns false. It gets each rival, and whether that has the lock.
    bool VisitRivals(absl::FunctionRef<bool(Claim&, bool)> visit);
    void End();

    LockTable* table_;
    const std::optional<Age> age_;
    size_t index_;  // In the table's claims.
    absl::InlinedVector<Lock, 2> locks_;
    size_t taken_ = 0;  // So many of the first.
    bool is_reading_ = false;
    Modes held_;
    Modes wanted_;
    Instant held_since_;
    std::optional<Instant> blocked_since_;
    std::optional<uint64_t> tried_at_version_;
  };

  // What a blocked client's turn locks is kept from every ordinary step. The step that uses the
  // turn is older still, by this much.
  static constexpr Age kAgeOfTurns{};
  static constexpr int64_t kHeadStartUs = int64_t{1} << 62;

  LockTable() = default;
  LockTable(const LockTable&) = delete;
  LockTable& operator=(const LockTable&) = delete;
  ~LockTable() { EndAll(); }

  bool empty() const { return claims_.empty(); }
  // Younger than any claim so far.
  Age NewAge() { return {++youngest_us_}; }
  int64_t youngest_us() const { return youngest_us_; }

  // Whether no claim holds or wants what would conflict with such a lock.
  bool IsFree(KeyHash key, LockMode mode) const;

  // The key is changing, so those who have read it can rely on that no longer.
  void EndHoldersOf(KeyHash key);
  void EndAll();

 private:
  struct Entry {
    Claim* claim;
    uint32_t lock;  // Among the claim's.

    LockMode mode() const { return claim->locks_[lock].mode; }
    bool taken() const { return lock < claim->taken_; }
  };

  std::vector<Claim*> claims_;
  std::vector<Claim*> partition_claims_;
  absl::flat_hash_map<KeyHash, absl::InlinedVector<Entry, 1>> entries_;  // In order of arrival.
  uint64_t version_ = 0;  // Rises whenever something is given up.
  int64_t youngest_us_ = 0;
};

}  // namespace thermos

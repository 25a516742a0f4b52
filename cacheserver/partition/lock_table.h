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

// When a step began, which decides between steps that want the same lock. The lesser is the older.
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
    // A claim without an age belongs to an intent. No other claim can take its locks.
    Claim(LockTable& table, std::optional<Age> age);
    Claim(const Claim&) = delete;
    Claim& operator=(const Claim&) = delete;
    ~Claim() { End(); }

    // Whether the claim has lost its locks: an older claim has taken one, a locked key has changed,
    // or the primary has resigned. After that only MayProceed and blocked_since may be called.
    bool ended() const { return table_ == nullptr; }

    void Want(KeyHash key, LockMode mode);
    void WantPartition(LockMode mode);
    // Takes all the locks that the claim wants and returns true, or takes none.
    bool TryTake(Instant now);
    // Gives up every lock, without ending.
    void Unlock();

    // Set while the claim's step reads its keys. If a read finds a key expired and removes it, the
    // claim does not end, because the step sees that removal.
    void set_reading(bool reading) { is_reading_ = reading; }

    // Whether anything has changed since TryTake failed, so that another call could succeed.
    bool MayProceed() const { return ended() || tried_at_version_ != table_->version_; }
    // When the lock that stopped the last TryTake was taken. If an older waiter stopped it, this is
    // that waiter's blocked_since.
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

    // Visits each conflicting claim, and says whether it holds the lock or only wants it. Stops and
    // returns false when `visit` returns false.
    bool VisitRivals(absl::FunctionRef<bool(Claim&, bool)> visit);
    void End();

    LockTable* table_;
    const std::optional<Age> age_;
    size_t index_;  // In the table's claims.
    absl::InlinedVector<Lock, 2> locks_;
    size_t taken_ = 0;  // How many of `locks_`, from the first on, are held.
    bool is_reading_ = false;
    Modes held_;
    Modes wanted_;
    Instant held_since_;
    std::optional<Instant> blocked_since_;
    std::optional<uint64_t> tried_at_version_;
  };

  // The claim of a blocked client's turn has this age, so no ordinary step can take its lock. The
  // step that uses the turn subtracts kHeadStartUs from its own age, so it can.
  static constexpr Age kAgeOfTurns{};
  static constexpr int64_t kHeadStartUs = int64_t{1} << 62;

  LockTable() = default;
  LockTable(const LockTable&) = delete;
  LockTable& operator=(const LockTable&) = delete;
  ~LockTable() { EndAll(); }

  bool empty() const { return claims_.empty(); }
  // Returns an age that is younger than that of any claim so far.
  Age NewAge() { return {++youngest_us_}; }
  int64_t youngest_us() const { return youngest_us_; }

  // Whether no claim holds or wants what would conflict with such a lock.
  bool IsFree(KeyHash key, LockMode mode) const;

  // Ends the claims that hold the key, but not intents. Call when the key changes, since what their
  // steps have read is then stale.
  void EndHoldersOf(KeyHash key);
  void EndAll();

 private:
  struct LockRef {
    Claim* claim;
    uint32_t lock;  // An index into the claim's `locks_`.

    LockMode mode() const { return claim->locks_[lock].mode; }
    bool taken() const { return lock < claim->taken_; }
  };

  std::vector<Claim*> claims_;
  std::vector<Claim*> partition_claims_;
  absl::flat_hash_map<KeyHash, absl::InlinedVector<LockRef, 1>> entries_;  // In order of arrival.
  uint64_t version_ = 0;  // Rises whenever something is given up.
  int64_t youngest_us_ = 0;
};

}  // namespace thermos

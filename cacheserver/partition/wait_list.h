// The blocked clients that wait for the keys of one partition.
#pragma once

#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "cacheserver/partition/lock_table.h"
#include "cacheserver/replication/resources.h"
#include "cacheserver/request/waiter.h"

namespace thermos {

// When a key has something to take, the oldest waiter gets a turn: the key is locked until that
// client's step has run, so the waiters go before all later steps, one after another. It does no
// work while nothing changes. Not thread-safe.
class WaitList {
 public:
  WaitList(Store& store, LockTable& locks, const Resources& resources)
      : store_(store), locks_(locks), resources_(resources) {}

  void Add(const std::shared_ptr<const Waiter>& waiter);
  void Remove(const std::shared_ptr<const Waiter>& waiter);

  void BeforeChange(Key key) {
    if (!queues_.empty() && queues_.contains(key)) changed_.emplace_back(key);
  }
  // Call when the step's changes are all made.
  void AfterChanges() {
    if (!changed_.empty()) ServeChanged();
  }
  // Tests the conditions of all waiters. Call at the end of a decode, when keys have appeared
  // without a change.
  void ServeAll();
  // Ends the turns that have lasted too long.
  void Tick();
  // Sends every waiter kLost, so that it registers again with the next primary.
  void EndAll();

 private:
  struct IsOlder {
    bool operator()(const std::shared_ptr<const Waiter>& one,
                    const std::shared_ptr<const Waiter>& other) const {
      return std::tie(one->since_us, one->origin) < std::tie(other->since_us, other->origin);
    }
  };
  using Waiters = std::multiset<std::shared_ptr<const Waiter>, IsOlder>;
  using Queue = std::map<std::string, Waiters>;  // By condition. None is empty.
  struct Turn {
    explicit Turn(LockTable& locks) : claim(locks, LockTable::kAgeOfTurns) {}

    LockTable::Claim claim;
    std::shared_ptr<const Waiter> waiter;
    Instant ends_at;
  };

  void ServeChanged();
  // Tests up to `most` of the key's conditions, starting at `first` and wrapping around. The key
  // must have no turn.
  void Serve(Key key, const std::string& first, size_t most);
  void BeginTurn(const OwnedKey& key, Queue& queue, Queue::iterator alike);
  void EndTurn(Key key);

  Store& store_;
  LockTable& locks_;
  const Resources& resources_;
  std::map<OwnedKey, Queue, KeyOrder> queues_;  // One is empty only while its key has a turn.
  std::map<OwnedKey, Turn, KeyOrder> turns_;
  std::vector<OwnedKey> changed_;
};

}  // namespace thermos

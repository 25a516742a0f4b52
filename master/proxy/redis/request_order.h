// The one order in which a master's Redis requests reach each slot.
#pragma once

#include <array>
#include <map>
#include <set>
#include <span>
#include <utility>
#include <vector>

#include "common/net/scheduler.h"
#include "master/proxy/redis/upstream.h"

namespace thermos::redis {

// Requests for one slot share the connection to its primary, which keeps them in order. This class
// orders the requests that a connection cannot: a request that is sent again, one for a slot whose
// primary has changed, and one that goes alone because it is for several slots. For one loop alone.
class RequestOrder {
 public:
  // Adds little to a failover, and spares a recovering server a storm of retries.
  static constexpr Duration kTickInterval = std::chrono::milliseconds(20);

  // A batch's place among all. An earlier one has a lower number.
  using Position = uint64_t;
  struct Use {
    Slot slot{};
    bool writes = false;
  };
  enum class When {
    kNow,
    kSoon,  // After requests that are under way.
    kLater  // After a write that has been refused, and so perhaps after a failover.
  };
  class Sender {
   public:
    virtual void Resume() = 0;

   protected:
    ~Sender() = default;
  };

  explicit RequestOrder(net::Scheduler& scheduler);

  Position NextPosition() { return ++last_position_; }

  void Prefetch(Slot slot) const { __builtin_prefetch(&slots_[Raw(slot)]); }

  // For a request on a shared connection.
  When Check(Position position, Use use, const Upstream& connection) const;
  void OnSent(Use use, const Upstream& connection);
  void OnBack(Use use, bool refused);

  // For one that goes alone. Without uses it is for every slot: it then waits for the writes of
  // earlier batches, and holds up nothing.
  When CheckAlone(Position position, std::span<const Use> uses) const;
  void OnSentAlone(std::span<const Use> uses) { Claim(uses, 1); }
  void OnBackAlone(std::span<const Use> uses);

  // Keeps later batches off the slot, for a refused write whose batch has gone on without it.
  void Hold(Position position, Slot slot);
  void Release(Position position, Slot slot);
  // Whether the batch has writes that are under way or held.
  void SetWriting(Position position, bool writing);

  // Both resume the sender once, in the order of positions. Queue does so as soon as a reply has
  // come back, and keeps later requests behind `uses`, which must last until then. Park does so at
  // the next tick.
  void Queue(Position position, Sender& sender, std::span<const Use> uses);
  void Park(Position position, Sender& sender);
  void Unpark(Position position) { parked_.erase(position); }

 private:
  // Counts reads at index 0, and writes at 1.
  using Counts = std::array<uint32_t, 2>;
  struct alignas(32) SlotState {
    const Upstream* connection = nullptr;  // Of `shared`. Null once it has refused one of them.
    Counts shared{};
    Counts claims{};  // Requests that are queued, or under way alone.
    uint32_t holds = 0;
  };
  struct Queued {
    Sender* sender = nullptr;
    std::span<const Use> uses;
  };

  static bool Conflict(const Counts& counts, bool writes) {
    return counts[1] > 0 || (writes && counts[0] > 0);
  }

  void Claim(std::span<const Use> uses, int change);
  void ResumeSoon();
  void ResumeQueued();
  void Tick();

  net::Scheduler& scheduler_;
  net::Timer timer_{scheduler_, [this] { Tick(); }};
  Position last_position_ = 0;
  std::vector<SlotState> slots_;  // By slot.
  std::multiset<std::pair<Slot, Position>> holds_;
  std::set<Position> writing_;
  std::map<Position, Queued> queued_;
  std::map<Position, Sender*> parked_;
  bool resume_is_due_ = false;
};

}  // namespace thermos::redis

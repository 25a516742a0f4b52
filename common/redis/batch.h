// The part in which the two ports differ: a cacheserver runs commands, a master forwards them.
#pragma once

#include <memory>
#include <optional>
#include <span>

#include "common/net/alarms.h"
#include "common/redis/pubsub/broker.h"
#include "common/redis/reply_list.h"
#include "common/redis/session.h"
#include "common/redis/syntax/command.h"

namespace thermos::redis {

class RoundListener {
 public:
  // May be called before the call that started the round returns.
  virtual void OnRoundEnd() = 0;
  // Tries to set aside room for this round's replies, `bytes` in all. They need none within
  // ClientMemory::allowance_bytes.
  virtual bool Reserve(size_t bytes) = 0;

  // From now until the round ends, Reserve is called on another thread.
  virtual void LendRound() {}

  // From any thread, until the round ends. Once it has returned true, the connection ends with the
  // round, because the caller drops requests that later ones must not overtake.
  virtual bool ClientHasGone() = 0;

 protected:
  ~RoundListener() = default;
};

// Commands that use data, and take effect as one.
struct AtomicRequest {
  static AtomicRequest Of(const Invocation& invocation) {
    AtomicRequest request{{&invocation, 1}};
    request.footprint.Add(invocation);
    return request;
  }

  std::span<const Invocation> commands;
  // The reply is then an array of the commands' replies, or null if a watched key has changed.
  bool is_transaction = false;
  const Watch* watch = nullptr;
  Footprint footprint;  // With the watched keys.
};

// Gathers a batch of one client's requests, runs it in one or more rounds, and is then ready for
// a batch of any client. What it is given stays valid until the batch ends. A WATCH, a request that
// may block, and any that does not lie in one slot, is a batch of its own.
class Batch {
 public:
  virtual ~Batch() = default;

  // Whether a transaction may queue this request for keys. If not, writes the error.
  virtual bool Admit(const Invocation& invocation, const Session& session, ReplyWriter& out) = 0;

  // Answers a command of Scope::kTopology.
  virtual void Describe(const Invocation& invocation, Session& session, ReplyWriter& out) = 0;

  // Adds a command of Scope::kKeys or kSweep, or a WATCH, which adds to the session's watch.
  virtual void Add(const Invocation& invocation, Session& session, ReplyId reply) = 0;

  // Without a watch it has at least one command.
  virtual void AddAtomic(const AtomicRequest& request, Session& session, ReplyId reply) = 0;

  // Whether requests of one slot with this footprint may share a batch with others.
  virtual bool TakesWithOthers(const Footprint& footprint, const Session& session) = 0;
  // Whether the batch takes no more.
  virtual bool full() const = 0;

  virtual void StartRound(RoundListener& listener) = 0;

  // What it keeps beyond its replies and what it was given.
  virtual size_t held_bytes() const { return 0; }
  // Call after each round. Gives the first reply that needs another, or nothing if the batch ends.
  virtual std::optional<ReplyId> FinishRound() = 0;
};

// Makes the batches of one loop, and outlives them.
class Backend {
 public:
  // `self` is kNone on a master. `dial` reaches the Redis ports of the cacheservers.
  Backend(ServerId self, net::Scheduler& scheduler, net::Dialer dial)
      : scheduler_(scheduler),
        alarms_(scheduler),
        dial_(std::move(dial)),
        broker_(self, scheduler, dial_, [this] { return map(); }) {}
  virtual ~Backend() = default;

  // Null until the cluster has formed. Valid until the loop's next task.
  virtual const ClusterMap* map() = 0;

  virtual std::unique_ptr<Batch> NewBatch(ReplyList& replies) = 0;

  // If the key meets the condition already, that is signalled too. The backend must outlive the
  // Wait.
  virtual std::unique_ptr<Wait> Await(const WaitRequest& request, OnWaitSignal on_signal) = 0;
  net::Scheduler& scheduler() { return scheduler_; }
  net::Alarms& alarms() { return alarms_; }
  Broker& broker() { return broker_; }
  ServerLinks& links() { return broker_.links(); }
  const net::Dialer& dialer() const { return dial_; }

 private:
  net::Scheduler& scheduler_;
  net::Alarms alarms_;
  const net::Dialer dial_;
  Broker broker_;
};

}  // namespace thermos::redis

// One of a cacheserver's event loops, without its sockets, its thread and its clock.
#pragma once

#include <atomic>
#include <memory>
#include <optional>

#include "cacheserver/node/shell.h"
#include "cacheserver/request/job.h"

namespace thermos {

class Node;
class Roles;

class WaitList;

// A loop owns some groups: their primaries, backups, logs and background work. The shell calls it
// in turns: first with all the requests, messages and tasks that are ready, and then EndTurn. For
// that loop alone, except where stated.
class NodeLoop final : public JobRunner, public PeerEndpoint {
 public:
  NodeLoop(Node& node, size_t index);
  ~NodeLoop();

  const ServerInfo& self() const override;
  const std::shared_ptr<const ClusterMap>& map() override;
  void Submit(Job& job) override;
  void Coordinate(SpanningStep& step) override;
  void AddWaiter(std::shared_ptr<const Waiter> waiter) override;
  void RemoveWaiter(std::shared_ptr<const Waiter> waiter) override;
  SubscriptionTable& subscriptions() override;
  void AskForSetting(const std::string& name, SettingChange change) override;

  std::map<PeerStreamId, std::string> Streams() override;
  absl::Status OnPeerMessage(const PeerStreamId& stream, internal::PeerMessage& message) override;
  bool TakePeerMessage(const PeerStreamId& stream, internal::PeerMessage& message) override;
  void OnStreamBroken(const PeerStreamId& stream) override;

  // Runs what has waited for locks, hands work over to other loops, wakes the streams that have
  // something to send, and then applies the log that is worth it.
  void EndTurn();

  // A slice of background work: sealing, cleaning, decoding, filling, time-outs. Returns how soon
  // to call it again, which is 0 if there is more to do at once. Calling it earlier does no harm.
  Duration Work();

  // Takes in the node's newest map, and returns the loop's roles. Null until the cluster has
  // formed.
  Roles* roles();

 private:
  friend class Node;
  struct Joined;

  // Takes in the node's newest map. Null if it has none.
  Joined* CatchUp();
  // Runs `change` on the loop of the waiter's key, with null if this server is not its primary.
  void WithWaitList(std::shared_ptr<const Waiter> waiter,
                    void (*change)(WaitList*, const std::shared_ptr<const Waiter>&));
  void DeliverMessages(Roles& roles);
  void TickRoles(Joined& joined, Instant now);

  Node& node_;
  const size_t index_;
  std::unique_ptr<Joined> joined_;
  std::atomic<Joined*> published_ = nullptr;  // For Node::Report, on any thread.
  Instant ticked_at_{};
  Instant worked_at_{};
  Instant active_at_{};
  bool is_active_ = false;  // It has had a request or a message since the last Work.
  bool has_more_work_ = false;
};

}  // namespace thermos

#include "cacheserver/node/node_loop.h"

#include <algorithm>
#include <utility>

#include "cacheserver/node/joined_loop.h"
#include "cacheserver/node/node.h"

namespace thermos {
namespace {

// A slice of background work lasts as long as the requests did since the last one, within these
// bounds. So a light load hardly waits for it, and a heavy one cannot starve it.
constexpr Duration kShortestSlice = std::chrono::microseconds(250);
constexpr Duration kLongestSlice = std::chrono::milliseconds(4);

}  // namespace

NodeLoop::NodeLoop(Node& node, size_t index) : node_(node), index_(index) {}

NodeLoop::~NodeLoop() = default;

const ServerInfo& NodeLoop::self() const { return node_.self(); }

// A loop changes its roles only between jobs, so these two leave a newer map to the task that the
// node has posted.
const std::shared_ptr<const ClusterMap>& NodeLoop::map() {
  static const auto* const none = new std::shared_ptr<const ClusterMap>;
  return joined_ != nullptr || CatchUp() != nullptr ? joined_->roles.view().map : *none;
}

void NodeLoop::Submit(Job& job) {
  is_active_ = true;
  if (joined_ != nullptr || CatchUp() != nullptr) return joined_->jobs.Submit(job);
  for (Step& step : job.round()) {
    step.outcome = Step::Outcome::kRefused;
    step.reply_begin = job.terms.replies->size();
    job.Fail(step, kNotJoined, *job.terms.replies);
    step.reply_bytes = job.terms.replies->size() - step.reply_begin;
  }
  job.Finish();
}

void NodeLoop::Coordinate(SpanningStep& step) {
  is_active_ = true;
  joined_ != nullptr || CatchUp() != nullptr ? joined_->steps.Coordinate(step)
                                             : step.Fail(kNotJoined);
}

void NodeLoop::AddWaiter(std::shared_ptr<const Waiter> waiter) {
  WithWaitList(std::move(waiter), [](WaitList* list, const std::shared_ptr<const Waiter>& added) {
    list != nullptr ? list->Add(added) : added->signal(WaitSignal::kLost);
  });
}

void NodeLoop::RemoveWaiter(std::shared_ptr<const Waiter> waiter) {
  WithWaitList(std::move(waiter), [](WaitList* list, const std::shared_ptr<const Waiter>& removed) {
    if (list != nullptr) list->Remove(removed);
  });
}

SubscriptionTable& NodeLoop::subscriptions() { return node_.subscriptions_; }

void NodeLoop::AskForSetting(const std::string& name, SettingChange change) {
  const std::lock_guard lock(node_.setting_changes_mutex_);
  node_.setting_changes_[name] = std::move(change);
}

void NodeLoop::WithWaitList(std::shared_ptr<const Waiter> waiter,
                            void (*change)(WaitList*, const std::shared_ptr<const Waiter>&)) {
  if (joined_ == nullptr && CatchUp() == nullptr) return change(nullptr, waiter);
  const Slot slot = SlotOf(waiter->key.name);
  NodeLoop& owner = node_.loop(joined_->roles.LoopOf(slot));
  auto task = [&owner, slot, change, waiter = std::move(waiter)] {
    Roles& roles = (owner.joined_ != nullptr ? *owner.joined_ : *owner.CatchUp()).roles;
    Primary* const primary = roles.FindPrimary(roles.PartitionOf(slot));
    owner.is_active_ = true;
    change(primary != nullptr ? &primary->waiters() : nullptr, waiter);
  };
  &owner == this ? task() : node_.shell_.Post(owner.index_, std::move(task));
}

Roles* NodeLoop::roles() { return CatchUp() != nullptr ? &joined_->roles : nullptr; }

NodeLoop::Joined* NodeLoop::CatchUp() {
  ServerState* const server = node_.state();
  if (server == nullptr) return nullptr;
  if (joined_ == nullptr) {
    const auto send = [this](size_t index, JobQueue::PartBatch batch) {
      node_.shell_.Post(index, [&other = node_.loop(index), batch = std::move(batch)] {
        other.is_active_ = true;
        other.CatchUp()->jobs.Receive(batch);
      });
    };
    const auto post = [this](size_t index, StepMessages messages) {
      node_.shell_.Post(index, [&other = node_.loop(index),
                                posted = std::make_shared<StepMessages>(std::move(messages))] {
        other.is_active_ = true;
        other.CatchUp()->steps.Receive(std::move(*posted));
      });
    };
    joined_ =
        std::make_unique<Joined>(*server, index_, node_.planner(), node_.shell_, send,
                                 node_.snapshots(), post, std::bind_front(&Node::AskDisk, &node_));
    published_ = joined_.get();
  } else if (joined_->roles.view().map->version == server->map_version()) {
    return joined_.get();
  }
  Roles& roles = joined_->roles;
  if (roles.view().map->version < server->map_version()) roles.Apply(*server->view());
  if (server->OnApplied(index_, roles.view().map->version)) node_.WakeAllWork();
  node_.shell_.OnStreamsChanged(index_);
  node_.shell_.WakeWork(index_);
  node_.shell_.WakeLogSaver();
  return joined_.get();
}

std::map<PeerStreamId, std::string> NodeLoop::Streams() {
  std::map<PeerStreamId, std::string> streams;
  if (joined_ == nullptr) return streams;
  const View& view = joined_->roles.view();
  for (const Route& route : view.routes) {
    const std::string& address = view.map->FindServer(route.peer)->peer_address;
    for (const Lane lane : {Lane::kLog, Lane::kBulk}) streams[{route, lane}] = address;
  }
  for (const auto& [peer, address] : joined_->steps.outbox().Peers()) {
    streams[{{peer, static_cast<uint32_t>(index_)}, Lane::kStep}] = address;
  }
  return streams;
}

absl::Status NodeLoop::OnPeerMessage(const PeerStreamId& stream, internal::PeerMessage& message) {
  if (absl::Status taken = node_.TakeEnvelope(stream, message); !taken.ok()) return taken;
  is_active_ = true;
  Joined& joined = *CatchUp();
  if (stream.lane == Lane::kStep) {
    return joined.steps.Receive(message.steps())
               ? absl::OkStatus()
               : absl::InvalidArgumentError("a step's message is malformed");
  }
  Outbox* const outbox = joined.roles.FindOutbox(stream.route);
  if (outbox == nullptr) return absl::OkStatus();
  node_.ApplyPeerState(outbox->link(), message);
  if (message.has_bulk()) {
    joined.maintenance.mailbox().Deliver(stream.route.peer, std::move(*message.mutable_bulk()));
    node_.shell_.WakeWork(index_);
    return absl::OkStatus();
  }
  joined.log_exchange.Receive(*outbox, message.log());
  joined.steps.ServeWaiting();  // First, or jobs would take all the new room in the logs.
  if (!joined.jobs.idle()) {
    const Instant now = node_.clock_.Now();
    for (const internal::LogAck& ack : message.log().acks()) {
      if (ack.partition() >= joined.roles.shape().partition_count()) continue;
      joined.jobs.ResumeHeld(PartitionId{ack.partition()}, now);
    }
    joined.jobs.ResumeBlocked(now);
  }
  // In a hand-over, clients wait for the background work to find the log drained.
  if (joined.maintenance.TakeAwaitsLog() || joined.roles.view().hands_over) {
    node_.shell_.WakeWork(index_);
  }
  return absl::OkStatus();
}

bool NodeLoop::TakePeerMessage(const PeerStreamId& stream, internal::PeerMessage& message) {
  if (stream.lane == Lane::kStep) {
    std::string traffic = joined_->steps.outbox().Take(stream.route.peer);
    if (traffic.empty()) return false;
    node_.WriteAddress(stream.route.peer, message);
    *message.mutable_steps() = std::move(traffic);
    return true;
  }
  Outbox* const outbox = joined_ != nullptr ? joined_->roles.FindOutbox(stream.route) : nullptr;
  if (outbox == nullptr) return false;
  if (stream.lane == Lane::kBulk
          ? !outbox->TakeBulk(*message.mutable_bulk())
          : !joined_->log_exchange.Compose(*outbox, node_.options_.log_bytes_per_message,
                                           *message.mutable_log())) {
    return false;
  }
  const ClusterMap& map = *joined_->roles.view().map;
  node_.WriteEnvelope(outbox->link(), map, outbox->NeedsMap(stream.lane, map.version), message);
  return true;
}

void NodeLoop::OnStreamBroken(const PeerStreamId& stream) {
  if (stream.lane == Lane::kStep) return joined_->steps.outbox().Forget(stream.route.peer);
  Outbox* const outbox = joined_ != nullptr ? joined_->roles.FindOutbox(stream.route) : nullptr;
  if (outbox == nullptr) return;
  if (stream.lane == Lane::kLog) joined_->log_exchange.Rewind(*outbox);
  outbox->OnStreamBroken(stream.lane);
}

void NodeLoop::EndTurn() {
  if (joined_ == nullptr) return;
  NodeShell& shell = node_.shell_;
  SpanningSteps& steps = joined_->steps;
  if (steps.FinishIntents()) shell.WakeWork(index_);
  while (steps.ServeWaiting() || joined_->jobs.ResumeLocked()) {
  }
  joined_->jobs.SendBatches();
  steps.outbox().Flush([&](ServerId peer) {
    shell.WakeStream(index_, {{peer, static_cast<uint32_t>(index_)}, Lane::kStep});
  });
  Roles& roles = joined_->roles;
  if (node_.subscriptions_.queued_bytes > 0) DeliverMessages(roles);
  if (roles.is_turn_spent()) shell.WakeWork(index_);
  roles.BeginTurn();
  if (roles.TakeNews()) {
    for (const auto& [route, outbox] : roles.outboxes()) {
      for (const Lane lane : {Lane::kLog, Lane::kBulk}) {
        if (outbox->TakeNews(lane)) shell.WakeStream(index_, {route, lane});
      }
    }
  }
  std::atomic<bool>& disk_awaited = roles.resources().disk.awaited;
  if (disk_awaited && disk_awaited.exchange(false)) shell.WakeLogSaver();
  joined_->log_exchange.ApplyGathered();
}

void NodeLoop::DeliverMessages(Roles& roles) {
  for (const PartitionId partition : roles.view().primaries) {
    Primary* const primary = roles.FindPrimary(partition);
    if (primary == nullptr || primary->messages().empty()) continue;
    const bool was_full = primary->messages().is_full();
    if (primary->DeliverMessages() && was_full) node_.shell_.WakeWork(index_);
    is_active_ = true;
  }
}

Duration NodeLoop::Work() {
  Joined* const joined = CatchUp();
  if (joined == nullptr) return Node::kRestingInterval;
  const Instant now = node_.clock_.Now();
  const bool is_tick = now - ticked_at_ >= Node::kTickInterval / 2;
  if (is_tick) TickRoles(*joined, now);
  const Duration slice =
      has_more_work_ ? std::clamp(now - worked_at_, kShortestSlice, kLongestSlice) : kShortestSlice;
  has_more_work_ = joined->maintenance.Work(now + slice, /*goes_on=*/has_more_work_);
  joined->steps.ServeWaiting();
  joined->jobs.ResumeAll();
  if (joined->jobs.idle()) joined->roles.ForgetCommitPoints();
  worked_at_ = node_.clock_.Now();
  if (std::exchange(is_active_, false) || has_more_work_ || !joined->jobs.idle() ||
      !joined->steps.idle()) {
    active_at_ = now;
    node_.NoteActivity();
  }
  if (has_more_work_) return Duration::zero();
  return now - active_at_ > Node::kRestAfter ? Node::kRestingInterval : Node::kTickInterval;
}

void NodeLoop::TickRoles(Joined& joined, Instant now) {
  const Duration elapsed = std::min(now - std::exchange(ticked_at_, now), Node::kMaxTickGap);
  Roles& roles = joined.roles;
  for (const PartitionId partition : roles.view().primaries) {
    if (Primary* const primary = roles.FindPrimary(partition)) primary->Tick(elapsed);
  }
  for (const auto& [group, kind] : roles.view().assignments) {
    if (Backup* const backup = roles.FindBackup(group, kind)) backup->Tick();
  }
  for (const auto& [route, outbox] : roles.outboxes()) outbox->Tick();
  joined.steps.Tick(now);
}

}  // namespace thermos

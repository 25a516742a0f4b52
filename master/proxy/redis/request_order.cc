#include "master/proxy/redis/request_order.h"

namespace thermos::redis {

RequestOrder::RequestOrder(net::Scheduler& scheduler) : scheduler_(scheduler), lanes_(kSlotCount) {}

RequestOrder::Turn RequestOrder::Check(Position position, Use use,
                                       const Upstream& connection) const {
  const Lane& lane = lanes_[Raw(use.slot)];
  if (lane.holds > 0 && holds_.lower_bound({use.slot, 0})->second < position) return Turn::kLater;
  const bool is_elsewhere = lane.connection != &connection && lane.shared != Counts{};
  return is_elsewhere || Conflict(lane.claims, use.writes) ? Turn::kSoon : Turn::kNow;
}

void RequestOrder::OnSent(Use use, const Upstream& connection) {
  Lane& lane = lanes_[Raw(use.slot)];
  lane.connection = &connection;
  ++lane.shared[use.writes ? 1 : 0];
}

void RequestOrder::OnBack(Use use, bool refused) {
  Lane& lane = lanes_[Raw(use.slot)];
  --lane.shared[use.writes ? 1 : 0];
  if (refused) lane.connection = nullptr;
  ResumeSoon();
}

RequestOrder::Turn RequestOrder::CheckAlone(Position position, std::span<const Use> uses) const {
  Turn turn =
      uses.empty() && !writing_.empty() && *writing_.begin() < position ? Turn::kSoon : Turn::kNow;
  for (const Use& use : uses) {
    const Lane& lane = lanes_[Raw(use.slot)];
    if (lane.holds > 0) return Turn::kLater;
    if (Conflict(lane.shared, use.writes) || Conflict(lane.claims, use.writes)) turn = Turn::kSoon;
  }
  return turn;
}

void RequestOrder::OnBackAlone(std::span<const Use> uses) {
  Claim(uses, -1);
  ResumeSoon();
}

void RequestOrder::Claim(std::span<const Use> uses, int change) {
  for (const Use& use : uses) lanes_[Raw(use.slot)].claims[use.writes ? 1 : 0] += change;
}

void RequestOrder::Hold(Position position, Slot slot) {
  holds_.emplace(slot, position);
  ++lanes_[Raw(slot)].holds;
}

void RequestOrder::Release(Position position, Slot slot) {
  holds_.erase(holds_.find({slot, position}));
  --lanes_[Raw(slot)].holds;
}

void RequestOrder::SetWriting(Position position, bool writing) {
  if (writing) {
    writing_.insert(position);
  } else if (writing_.erase(position) > 0) {
    ResumeSoon();
  }
}

void RequestOrder::Queue(Position position, Waiter& waiter, std::span<const Use> uses) {
  Claim(uses, 1);
  queued_[position] = {&waiter, uses};
  if (!timer_.pending()) timer_.RingWithin(kTickInterval);
}

void RequestOrder::Park(Position position, Waiter& waiter) {
  parked_[position] = &waiter;
  if (!timer_.pending()) timer_.RingWithin(kTickInterval);
}

void RequestOrder::ResumeSoon() {
  if (queued_.empty() || std::exchange(resume_is_due_, true)) return;
  scheduler_.Defer([this] {
    resume_is_due_ = false;
    ResumeQueued();
  });
}

// Those that must wait on queue again, and so claim their slots ahead of the later ones.
void RequestOrder::ResumeQueued() {
  const std::map<Position, Queued> queued = std::exchange(queued_, {});
  for (const auto& [position, each] : queued) Claim(each.uses, -1);
  for (const auto& [position, each] : queued) each.waiter->Resume();
}

void RequestOrder::Tick() {
  for (const auto& [position, waiter] : std::exchange(parked_, {})) queued_[position] = {waiter};
  ResumeQueued();
}

}  // namespace thermos::redis

#include "master/proxy/redis/request_order.h"

namespace thermos::redis {

RequestOrder::RequestOrder(net::Scheduler& scheduler) : scheduler_(scheduler), slots_(kSlotCount) {}

RequestOrder::When RequestOrder::Check(Position position, Use use,
                                       const Upstream& connection) const {
  const SlotState& state = slots_[Raw(use.slot)];
  if (state.holds > 0 && holds_.lower_bound({use.slot, 0})->second < position) return When::kLater;
  const bool is_elsewhere = state.connection != &connection && state.shared != Counts{};
  return is_elsewhere || Conflict(state.claims, use.writes) ? When::kSoon : When::kNow;
}

void RequestOrder::OnSent(Use use, const Upstream& connection) {
  SlotState& state = slots_[Raw(use.slot)];
  state.connection = &connection;
  ++state.shared[use.writes ? 1 : 0];
}

void RequestOrder::OnBack(Use use, bool refused) {
  SlotState& state = slots_[Raw(use.slot)];
  --state.shared[use.writes ? 1 : 0];
  if (refused) state.connection = nullptr;
  ResumeSoon();
}

RequestOrder::When RequestOrder::CheckAlone(Position position, std::span<const Use> uses) const {
  When when =
      uses.empty() && !writing_.empty() && *writing_.begin() < position ? When::kSoon : When::kNow;
  for (const Use& use : uses) {
    const SlotState& state = slots_[Raw(use.slot)];
    if (state.holds > 0) return When::kLater;
    if (Conflict(state.shared, use.writes) || Conflict(state.claims, use.writes))
      when = When::kSoon;
  }
  return when;
}

void RequestOrder::OnBackAlone(std::span<const Use> uses) {
  Claim(uses, -1);
  ResumeSoon();
}

void RequestOrder::Claim(std::span<const Use> uses, int change) {
  for (const Use& use : uses) slots_[Raw(use.slot)].claims[use.writes ? 1 : 0] += change;
}

void RequestOrder::Hold(Position position, Slot slot) {
  holds_.emplace(slot, position);
  ++slots_[Raw(slot)].holds;
}

void RequestOrder::Release(Position position, Slot slot) {
  holds_.erase(holds_.find({slot, position}));
  --slots_[Raw(slot)].holds;
}

void RequestOrder::SetWriting(Position position, bool writing) {
  if (writing) {
    writing_.insert(position);
  } else if (writing_.erase(position) > 0) {
    ResumeSoon();
  }
}

void RequestOrder::Queue(Position position, Sender& sender, std::span<const Use> uses) {
  Claim(uses, 1);
  queued_[position] = {&sender, uses};
  if (!timer_.pending()) timer_.RingWithin(kTickInterval);
}

void RequestOrder::Park(Position position, Sender& sender) {
  parked_[position] = &sender;
  if (!timer_.pending()) timer_.RingWithin(kTickInterval);
}

void RequestOrder::ResumeSoon() {
  if (queued_.empty() || std::exchange(resume_is_due_, true)) return;
  scheduler_.Defer([this] {
    resume_is_due_ = false;
    ResumeQueued();
  });
}

// Senders that must keep waiting queue themselves again, and so claim their slots ahead of the
// later ones.
void RequestOrder::ResumeQueued() {
  const std::map<Position, Queued> queued = std::exchange(queued_, {});
  for (const auto& [position, each] : queued) Claim(each.uses, -1);
  for (const auto& [position, each] : queued) each.sender->Resume();
}

void RequestOrder::Tick() {
  for (const auto& [position, sender] : std::exchange(parked_, {})) queued_[position] = {sender};
  ResumeQueued();
}

}  // namespace thermos::redis

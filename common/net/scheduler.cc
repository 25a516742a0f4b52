#include "common/net/scheduler.h"

namespace thermos::net {

void Timer::RingBy(Instant due) {
  if (state_->due <= due) return;
  state_->due = due;
  scheduler_.At(due, [weak = std::weak_ptr(state_), due] {
    const std::shared_ptr<State> state = weak.lock();
    if (state == nullptr || state->due != due) return;
    state->due = Instant::max();
    state->ring();
  });
}

}  // namespace thermos::net

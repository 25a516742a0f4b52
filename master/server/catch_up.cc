#include "master/server/catch_up.h"

#include <utility>
#include <vector>

namespace thermos {

void CatchUp::SetReader(std::function<void()> read_soon) {
  const std::lock_guard lock(mutex_);
  read_soon_ = std::move(read_soon);
}

void CatchUp::Await(std::function<void()> answer) {
  std::unique_lock lock(mutex_);
  if (read_soon_ && worth_waiting_ && waiting_.size() < kMaxWaiting) {
    waiting_.push_back({clock_.Now(), std::move(answer)});
    return read_soon_();
  }
  lock.unlock();
  answer();
}

void CatchUp::OnRead(Instant began, bool worth_waiting) {
  {
    const std::lock_guard lock(mutex_);
    worth_waiting_ = worth_waiting;
  }
  Release(worth_waiting ? began : Instant::max());
}

void CatchUp::Release(Instant asked_before) {
  std::vector<std::function<void()>> released;
  std::unique_lock lock(mutex_);
  for (; !waiting_.empty() && waiting_.front().since < asked_before; waiting_.pop_front()) {
    released.push_back(std::move(waiting_.front().answer));
  }
  lock.unlock();
  for (const auto& answer : released) answer();
}

}  // namespace thermos

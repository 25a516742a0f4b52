#include "common/rpc/unread_replies.h"

#include <utility>
#include <vector>

namespace thermos::rpc {

UnreadReplies::Ticket UnreadReplies::Add(size_t bytes, std::function<void()> cancel) {
  CancelOldestWhile([&](const Reply&) { return bytes_ + bytes > limits_.most_bytes; });
  const std::lock_guard lock(mutex_);
  bytes_ += bytes;
  const auto reply = waiting_.insert(waiting_.end(), {bytes, clock_.Now(), std::move(cancel)});
  return {&*reply, [self = shared_from_this(), reply](const Reply*) { self->Remove(reply); }};
}

bool UnreadReplies::MakeRoom() {
  if (bytes_ < limits_.full_bytes) return true;
  const Instant now = clock_.Now();
  CancelOldestWhile([&](const Reply& reply) { return now - reply.since >= limits_.grace; });
  return bytes_ < limits_.full_bytes;
}

template <typename Predicate>
void UnreadReplies::CancelOldestWhile(Predicate due) {
  std::vector<std::function<void()>> cancels;
  {
    const std::lock_guard lock(mutex_);
    while (!waiting_.empty() && due(waiting_.front())) {
      bytes_ -= waiting_.front().bytes;
      cancels.push_back(std::exchange(waiting_.front().cancel, nullptr));
      cancelled_.splice(cancelled_.end(), waiting_, waiting_.begin());
    }
  }
  for (const auto& cancel : cancels) cancel();
}

void UnreadReplies::Remove(Position reply) {
  const std::lock_guard lock(mutex_);
  if (reply->cancel) bytes_ -= reply->bytes;
  (reply->cancel ? waiting_ : cancelled_).erase(reply);
}

}  // namespace thermos::rpc

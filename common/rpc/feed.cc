#include "common/rpc/feed.h"

namespace thermos::rpc {

void Feed::Announce() const {
  const std::lock_guard lock(mutex_);
  for (const std::shared_ptr<FeedCall>& call : calls_) call->Post([&it = *call] { it.OnSent(); });
}

void FeedCall::OnMessage(ByteBuffer& request) {
  PauseReading();
  if (!TakeRequest(request)) return;
  {
    const std::lock_guard lock(feed_.mutex_);
    feed_.calls_.insert(std::static_pointer_cast<FeedCall>(shared_from_this()));
  }
  SendIfNew();
}

void FeedCall::OnSent() {
  if (unsent_bytes() == 0) SendIfNew();
}

void FeedCall::OnClosed(const absl::Status& /*status*/) {
  const std::lock_guard lock(feed_.mutex_);
  feed_.calls_.erase(std::static_pointer_cast<FeedCall>(shared_from_this()));
}

}  // namespace thermos::rpc

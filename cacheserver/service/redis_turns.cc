#include "cacheserver/service/redis_turns.h"

#include <asio/post.hpp>
#include <utility>

#include "cacheserver/service/log_shortcuts.h"

namespace thermos {

void RedisTurns::Submit(std::shared_ptr<Job> job) {
  node_.Submit(std::move(job), Turn::kGoesOn);
  EndTurnSoon();
}

absl::Status RedisTurns::ReceiveLog(std::string_view bytes) {
  EndTurnSoon();
  return ReceiveFromShortcut(node_, bytes);
}

// The first handler runs after the connections that are ready now, and the second after those that
// have become ready meanwhile. Neither waits for anything more.
void RedisTurns::EndTurnSoon() {
  if (std::exchange(in_turn_, true)) return;
  asio::post(io_, [this] {
    asio::post(io_, [this] {
      in_turn_ = false;
      node_.EndTurn();
    });
  });
}

}  // namespace thermos

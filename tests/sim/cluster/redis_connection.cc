#include "tests/sim/cluster/redis_connection.h"

#include <glog/logging.h>

#include <utility>

#include "common/resp/reply_reader.h"

namespace thermos {

SimRedisConnection::SimRedisConnection(Network& network, SimLoop& loop, StreamPort port)
    : loop_(loop), client_(std::in_place, Dial(network, loop, std::move(port))) {
  client_->stream().set_handler([this] { TakeReplies(); });
}

void SimRedisConnection::Send(const std::vector<Words>& requests, Duration timeout,
                              std::function<void(Replies)> done) {
  CHECK(!done_);
  done_ = std::move(done);
  if (!client_) return Finish();
  awaited_ = requests.size();
  for (const Words& words : requests) {
    client_->Queue(std::vector<std::string_view>(words.begin(), words.end()));
  }
  timer_
      .emplace(loop_,
               [this] {
                 if (done_) HangUp();
               })
      .RingWithin(timeout);
  client_->Flush();
}

void SimRedisConnection::TakeReplies() {
  has_opened_ |= client_->stream().open();
  while (const std::optional<std::string_view> reply = client_->NextReply()) {
    if (on_message && reply->starts_with("*3\r\n$7\r\nmessage\r\n")) {
      resp::ReplyReader reader(*reply);
      for (int skipped = 0; skipped < 3; ++skipped) reader.Next();
      on_message(reader.Next().text);
      continue;
    }
    if (on_line && reply->starts_with('+') && reply->ends_with("\"\r\n")) {
      on_line(resp::ReplyReader(*reply).Next().text);
      continue;
    }
    CHECK_GT(awaited_--, 0U) << "a reply to nothing: " << *reply;
    replies_.emplace_back(*reply);
  }
  if (!client_->failure().ok()) return HangUp();
  if (awaited_ == 0) Finish();
}

void SimRedisConnection::HangUp() {
  client_.reset();
  Finish();
}

// The call is deferred, so that it may destroy this connection.
void SimRedisConnection::Finish() {
  if (!done_) return;
  loop_.Defer([done = std::exchange(done_, nullptr), replies = std::exchange(replies_, {})] {
    done(replies);
  });
}

}  // namespace thermos

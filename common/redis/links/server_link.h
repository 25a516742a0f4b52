// A connection to the Redis port of one cacheserver.
#pragma once

#include <deque>
#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "common/base/ids.h"
#include "common/net/scheduler.h"
#include "common/redis/syntax/codec.h"
#include "common/resp/client.h"

namespace thermos::redis {

// It sends nothing about clients until the server has answered its greeting, so that another
// process at that address never learns of them. No hook may destroy it.
class ServerLink {
 public:
  using OnReply = std::function<void(std::string_view reply)>;

  ServerLink(const Clock& clock, std::unique_ptr<net::Stream> stream, ClusterId cluster,
             net::Task on_open, OnReply on_push);

  bool is_open() const { return client_ && greetings_ == 0; }
  bool is_broken() const { return !client_; }

  // Does nothing unless it is open. The request leaves with the next Flush. `on_reply` may be null,
  // and is never called if the link breaks first. If a request without `on_reply` fails, the next
  // request with one gets that error.
  void Send(Args request, OnReply on_reply = nullptr);
  void Flush();
  // Notices a server that has fallen silent.
  void Tick();

 private:
  // Queues AUTH if this process's token has changed. Returns whether it has.
  bool QueueLogin();
  void TakeReplies();
  bool Take(std::string_view reply);

  const Clock& clock_;
  std::optional<resp::Client> client_;
  const net::Task on_open_;
  const OnReply on_push_;
  std::string shown_token_;
  size_t greetings_ = 0;  // Unanswered.
  std::deque<OnReply> awaited_;
  std::string refusal_;
  Instant heard_at_ = clock_.Now();
};

}  // namespace thermos::redis

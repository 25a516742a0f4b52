// A request such as BLPOP while it waits, on the port that has its client.
//
// No step ever waits. One that finds nothing answers with what to wait for, and how to try again:
//
//   [+BLOCKED, timeout in ms or 0, [key, condition, word of a request for that key alone...]...]
//
// So a waiting client has no write under way, and a failover leaves nothing of its in doubt.
#pragma once

#include <deque>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "common/redis/batch.h"

namespace thermos::redis {

// These write such a reply.
void BeginBlockedReply(int64_t timeout_ms, size_t keys, ReplyWriter& out);
void WriteAwaitedKey(std::string_view key, std::string_view condition, Args request,
                     ReplyWriter& out);
bool IsBlockedReply(std::string_view reply);

class BlockedRequest {
 public:
  // It begins to wait. `on_ready` is called when there may be an attempt to make, or time is up.
  BlockedRequest(Backend& backend, Session& session, std::string_view reply,
                 std::function<void()> on_ready);
  BlockedRequest(const BlockedRequest&) = delete;
  BlockedRequest& operator=(const BlockedRequest&) = delete;
  ~BlockedRequest();

  // The request to run for the key that was signalled first, if any has been.
  const Invocation* BeginAttempt();
  // Call when the attempt has found nothing. After a failure, the request pauses before it waits
  // for that key again.
  void EndAttempt(bool has_failed);
  bool is_over() const { return is_timed_out_ && signalled_.empty(); }

  size_t held_bytes() const;

 private:
  struct AwaitedKey {
    std::vector<std::string_view> words;
    std::unique_ptr<Wait> wait;
    bool was_listed = false;
    bool has_turn = false;
  };

  void Await(size_t index);
  void OnSignal(size_t index, WaitSignal signal);

  Backend& backend_;
  Session& session_;
  const std::string reply_;
  const std::function<void()> on_ready_;
  const int64_t since_us_;
  std::vector<AwaitedKey> keys_;
  size_t listed_ = 0;
  std::deque<size_t> signalled_;
  std::optional<size_t> attempted_;
  Invocation attempt_;
  std::vector<size_t> paused_;
  std::optional<net::Alarms::Id> end_of_pause_;
  std::optional<net::Alarms::Id> timeout_;
  bool is_timed_out_ = false;
};

}  // namespace thermos::redis

// Streams that follow a value: each gets the latest whenever it can write, so nothing queues for a
// slow reader.
#pragma once

#include <memory>
#include <mutex>
#include <set>

#include "common/rpc/call.h"

namespace thermos::rpc {

class FeedCall;

// The streams that follow one value. Thread-safe.
class Feed {
 public:
  // Call after the value has changed.
  void Announce() const;

 private:
  friend class FeedCall;

  mutable std::mutex mutex_;
  std::set<std::shared_ptr<FeedCall>> calls_;
};

// The server's end of a call with one request and a stream of responses.
class FeedCall : public Call {
 protected:
  explicit FeedCall(Feed& feed) : Call(Limits()), feed_(feed) {}

  // Returns false if it has ended the call.
  virtual bool TakeRequest(const ByteBuffer& /*request*/) { return true; }
  // Sends the value, if it differs from the one that was last sent.
  virtual void SendIfNew() = 0;

 private:
  friend class Feed;

  void OnOpened() final { SendHeaders(); }
  void OnMessage(ByteBuffer& request) final;
  void OnSent() final;
  void OnClosed(const absl::Status& status) final;

  Feed& feed_;
};

}  // namespace thermos::rpc

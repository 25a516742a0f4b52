// Limits the memory in replies that wait for their callers to read them (R15).
#pragma once

#include <atomic>
#include <cstddef>
#include <functional>
#include <list>
#include <memory>
#include <mutex>

#include "common/base/clock.h"

namespace thermos::rpc {

// Thread-safe. To be made by make_shared, since its tickets keep it alive.
class UnreadReplies : public std::enable_shared_from_this<UnreadReplies> {
 public:
  struct Limits {
    // From here on there is no room for more.
    size_t full_bytes;
    // Work that is under way still adds its replies. Past this, they displace the oldest.
    size_t most_bytes;
    // How long a reply may take to be read while others lack room.
    Duration grace;
  };
  // A reply counts until its ticket is dropped, or it is cancelled.
  using Ticket = std::shared_ptr<const void>;

  UnreadReplies(const Clock& clock, Limits limits) : clock_(clock), limits_(limits) {}

  // `cancel` breaks the reply's call. It runs at most once, without a lock, within a later Add or
  // MakeRoom, and so perhaps just after the ticket was dropped.
  [[nodiscard]] Ticket Add(size_t bytes, std::function<void()> cancel);

  // Returns whether there is room. If there was none, first cancels all that are past their grace.
  [[nodiscard]] bool MakeRoom();

  bool empty() const { return bytes_ == 0; }

 private:
  struct Reply {
    size_t bytes;
    Instant since;
    std::function<void()> cancel;  // Empty once it no longer counts.
  };
  using Position = std::list<Reply>::iterator;

  template <typename Predicate>
  void CancelOldestWhile(Predicate due);
  void Remove(Position reply);

  const Clock& clock_;
  const Limits limits_;
  std::atomic<size_t> bytes_ = 0;  // Changes only under the lock.
  std::mutex mutex_;
  std::list<Reply> waiting_;    // Oldest first.
  std::list<Reply> cancelled_;  // Until their tickets are dropped.
};

}  // namespace thermos::rpc

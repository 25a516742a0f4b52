// The threads on which gRPC calls make progress.
#pragma once

#include <memory>
#include <string_view>

namespace thermos::rpc {

// One completion queue and its threads. Work that must not wait behind other work gets a loop of
// its own. A server makes its own loops; this is for the streams that a process opens.
class Loop {
 public:
  // `name` is for the threads, as top shows them.
  Loop(std::string_view name, int threads);
  // Calls Stop.
  ~Loop();

  // Cancels the streams on this loop, waits for their OnClosed, and ends the threads. A stream that
  // is opened on it from then on hears nothing at all. Not to be called from a thread of the loop.
  void Stop();

 private:
  friend class Channel;

  std::unique_ptr<class Queue> queue_;
};

}  // namespace thermos::rpc

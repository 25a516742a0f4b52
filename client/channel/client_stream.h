// The calling end of a gRPC stream.
#pragma once

#include <memory>
#include <string>
#include <string_view>
#include <utility>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "google/protobuf/message_lite.h"

namespace thermos::rpc {

// Derive from ClientStream, below, and hand a shared_ptr to Channel::Open. It is kept alive until
// OnClosed has returned, and serves for one call.
//
// The On... hooks run on the StreamThread. NextMessage runs on any thread, one call at a time,
// perhaps beside OnMessage, but only between OnOpened and OnClosed. Hooks must not block.
//
// The public methods may be called from any thread at any time, from hooks too. Wake and Finish
// may run NextMessage before they return, so hold no lock that it takes. They run no other hook.
class ClientStreamBase {
 public:
  ClientStreamBase();
  virtual ~ClientStreamBase();

  // Call when NextMessage may have a message. It is asked at once if no write is under way. It is
  // also asked after OnOpened and after each write.
  void Wake();

  // Ends the writing as soon as NextMessage has nothing more. It reads on until the server ends the
  // call.
  void Finish();

  // Breaks the stream. What was written may be lost.
  void Cancel();

 protected:
  using Message = google::protobuf::MessageLite;

  // The server has accepted the stream. Never called if it does not.
  virtual void OnOpened() {}
  // The last hook. It runs even if the stream never opened.
  virtual void OnClosed(const absl::Status& status) = 0;
  // For OnClosed: what the server has sent with the status under this name; empty for nothing.
  std::string Trailer(std::string_view name) const;

 private:
  friend class Channel;
  class Driver;

  // Calls `parse` once, and uses the message if that returns true.
  virtual void Receive(absl::FunctionRef<bool(Message&)> parse) = 0;
  // Calls `write` once if there is a message. That only copies it, and calls nothing back.
  virtual void Produce(absl::FunctionRef<void(const Message&)> write) = 0;

  const std::unique_ptr<Driver> driver_;
};

// Reads `In` and writes `Out`.
template <typename In, typename Out>
class ClientStream : public ClientStreamBase {
 protected:
  virtual void OnMessage(In&& message) = 0;
  // Fills the empty `message` and returns true, or has nothing to write until the next Wake.
  virtual bool NextMessage(Out& message) = 0;

 private:
  void Receive(absl::FunctionRef<bool(Message&)> parse) final {
    if (In message; parse(message)) OnMessage(std::move(message));
  }
  void Produce(absl::FunctionRef<void(const Message&)> write) final {
    if (Out message; NextMessage(message)) write(message);
  }
};

// A thread on which streams make progress, with its completion queue.
class StreamThread {
 public:
  // `name` is the one that top shows.
  explicit StreamThread(std::string_view name);
  // Calls Stop.
  ~StreamThread();

  // Cancels its streams, waits for their OnClosed, and ends the thread. A stream that is opened on
  // it from then on hears nothing at all. Not to be called from a hook.
  void Stop();

 private:
  friend class Channel;
  friend class ClientStreamBase;
  struct State;

  const std::unique_ptr<State> state_;
};

}  // namespace thermos::rpc

// One end of a gRPC stream, the client's or the server's.
#pragma once

#include <memory>
#include <utility>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "google/protobuf/message_lite.h"

namespace thermos::rpc {

// Derive from Stream, below, and hand a shared_ptr to Channel::Open or from a server's factory.
// It is kept alive until OnClosed has returned, and serves for one call.
//
// The On... hooks run on the loop's threads, one at a time and in order. NextMessage runs on any
// thread, one call at a time, perhaps beside OnMessage, but only between OnOpened and OnClosed.
// Hooks must not block.
//
// The public methods may be called from any thread at any time, from hooks too. Wake and Finish
// may run NextMessage before they return, so hold no lock that it takes. They run no other hook.
class StreamBase {
 public:
  StreamBase();
  virtual ~StreamBase();

  // NextMessage may have something. It is asked now if no write is under way, and anyway after
  // OnOpened and after each write.
  void Wake();

  // While paused, no further read starts. One that has started still gives its message.
  void PauseReading();
  void ResumeReading();

  // Ends this side's writing as soon as NextMessage has nothing more. A server thereby ends the
  // call with `status`; a client's is ignored, and it reads on until the server ends the call.
  void Finish(absl::Status status = absl::OkStatus());

  // Breaks the stream. What was written may be lost.
  void Cancel();

 protected:
  using Message = google::protobuf::MessageLite;

  // On a client: the server has accepted the stream. Never called if it does not.
  virtual void OnOpened() {}
  // On the server of a two-way stream: the client sends no more.
  virtual void OnReadsDone() { Finish(); }
  // The last hook, opened or not.
  virtual void OnClosed(const absl::Status& status) = 0;

 private:
  friend class StreamDriver;

  // Calls `parse` once, and uses the message if that returns true.
  virtual void Receive(absl::FunctionRef<bool(Message&)> parse) = 0;
  // Calls `write` once if there is a message. That only copies it, and calls nothing back.
  virtual void Produce(absl::FunctionRef<void(const Message&)> write) = 0;

  const std::unique_ptr<class StreamDriver> driver_;
};

// Reads `In` and writes `Out`.
template <typename In, typename Out>
class Stream : public StreamBase {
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

}  // namespace thermos::rpc

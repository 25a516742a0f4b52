// What is behind a stream. Private to this folder.
#pragma once

#include <grpcpp/support/byte_buffer.h>

#include <condition_variable>
#include <memory>
#include <mutex>
#include <optional>

#include "absl/status/status.h"
#include "client/channel/queue.h"
#include "client/channel/stream.h"

namespace thermos::rpc {

// The operations of a call, which differ between its two ends. Each completes with its tag.
class CallEnd {
 public:
  virtual ~CallEnd() = default;

  // `opened` happens when messages may flow, or never will; `done` when the call is over.
  virtual void Open(Event& opened, Event& done) = 0;
  virtual void Read(grpc::ByteBuffer& bytes, void* tag) = 0;
  virtual void Write(const grpc::ByteBuffer& bytes, void* tag) = 0;
  virtual void EndWrites(const absl::Status& status, void* tag) = 0;
  virtual void Cancel() = 0;

  // Called once, when opening or a read has failed. Returns whether OnReadsDone is to run.
  virtual bool EndReads() = 0;

  virtual bool is_server() const = 0;
  // Once the call is over.
  virtual absl::Status status() const = 0;
};

// Keeps at most one read and one write under way, and runs a stream's hooks as stream.h promises.
class StreamDriver {
 public:
  explicit StreamDriver(StreamBase& stream) : stream_(stream) {}

  // The caller has entered `queue`, which the stream leaves after OnClosed.
  static void Start(const std::shared_ptr<StreamBase>& stream, std::unique_ptr<CallEnd> call,
                    Queue& queue);

  void Wake();
  void SetPaused(bool paused);
  void Finish(absl::Status status);
  void Cancel();

 private:
  using Lock = std::unique_lock<std::mutex>;

  void OnOpened(bool ok);
  void OnRead(bool ok);
  void OnWritten(bool ok);
  void OnDone(bool ok);

  // Returns whether to read on. A malformed message ends the stream.
  bool Deliver();
  // The end of an event that held the reading turn.
  void EndReadingTurn(Lock lock, bool more);
  void ReadIfFree();
  void WriteWhileFree(Lock& lock);
  // May destroy this object, and so releases the lock.
  void CloseIfOver(Lock held);

  StreamBase& stream_;
  MethodEvent<StreamDriver> opened_{this, &StreamDriver::OnOpened};
  MethodEvent<StreamDriver> read_{this, &StreamDriver::OnRead};
  MethodEvent<StreamDriver> written_{this, &StreamDriver::OnWritten};
  MethodEvent<StreamDriver> done_{this, &StreamDriver::OnDone};
  // These belong to the reading turn.
  grpc::ByteBuffer incoming_;
  absl::Status malformed_;

  std::mutex mutex_;
  std::condition_variable produced_;
  // Set from Start until the stream closes, which it cannot while it is reading, writing or
  // producing. So those use the call without the lock.
  std::shared_ptr<StreamBase> self_;
  std::unique_ptr<CallEnd> call_;
  Queue* queue_ = nullptr;

  bool readable_ = false;
  bool reading_ = false;  // The reading turn: the opening or a read, and then its hook.
  bool paused_ = false;
  bool writable_ = false;
  bool writing_ = false;
  bool producing_ = false;  // A thread is in WriteWhileFree.
  bool woken_ = false;
  bool broken_ = false;  // Pausing no longer holds, since a client learns the end by reading.
  bool cancelled_ = false;
  bool over_ = false;
  std::optional<absl::Status> finish_;
};

}  // namespace thermos::rpc

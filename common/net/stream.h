// The connection interface that logic uses. Socket is the real one, and the simulator has its own.
#pragma once

#include <functional>
#include <memory>
#include <string>
#include <string_view>

#include "absl/status/status.h"
#include "common/base/byte_buffer.h"
#include "common/base/limits.h"
#include "common/net/scheduler.h"

namespace thermos::net {

// Bytes in both directions. No method blocks or calls the handler. It belongs to one scheduler's
// thread, and destroying it closes it.
class Stream {
 public:
  // A read of this size takes in all of an ordinary pipeline.
  static constexpr size_t kReadBytes = 64 * kKiB;

  virtual ~Stream() = default;

  // `handler` runs when the stream has opened or failed, has input, or has sent queued bytes. It
  // may destroy the stream.
  void set_handler(Task handler) { handler_ = std::move(handler); }

  // Whether Read may return input. The handler does not run again for input that is left unread.
  bool readable() const { return readable_; }
  // Appends at most about `bytes` to `input`. Returns false at the end of the input, and may have
  // appended its last bytes.
  virtual bool Read(ByteBuffer& input, size_t bytes) = 0;

  // Writes what the other end takes now, and queues the rest. After a failure it only queues.
  void Send(std::string_view bytes);
  // The size of the queue. After a failure, these bytes surely did not reach the other end.
  size_t unsent_bytes() const { return queue_.size() - sent_; }
  // Writes what it can of the queue. The stream does so by itself when much room has come free.
  void Flush();
  // Tells the other end that nothing more comes. Nothing may be queued.
  virtual void EndWrites() = 0;

  // False while it connects and shakes hands.
  bool open() const { return open_; }
  // Why nothing more can be sent. Input that has arrived can still be read. The code is NOT_FOUND
  // if nothing listens at the address that was dialled, or there is no such host.
  const absl::Status& failure() const { return failure_; }

  // Whether the other end has closed, though input may be left. Any thread may ask.
  virtual bool HasHungUp() const = 0;
  virtual bool HasInput() const = 0;
  // While corked, a last packet that is not full waits, for 200 ms at most.
  virtual void Cork(bool /*corked*/) {}

  // For an accepted stream: whether the other end may be a server of the cluster. It is false over
  // TLS if that end has shown no certificate.
  virtual bool may_be_peer() const { return true; }
  // The other end has shown a valid token, so the limits on pending logins no longer apply.
  virtual void OnLoggedIn() {}

 protected:
  // Removes from `bytes` what it has written. It may call Fail.
  virtual void Write(std::string_view& bytes) = 0;

  void Fail(absl::Status why) { failure_.Update(std::move(why)); }
  // May destroy the stream.
  void Notify() const {
    if (handler_) Task{handler_}();
  }

  bool open_ = false;
  bool readable_ = false;

 private:
  Task handler_;
  absl::Status failure_;
  ByteBuffer queue_;
  size_t sent_ = 0;  // How many bytes at the front of `queue_` have been written.
};

// Starts to connect to host:port, and returns at once.
using Dialer = std::function<std::unique_ptr<Stream>(const std::string& address)>;

}  // namespace thermos::net

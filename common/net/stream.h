// A connection as logic sees it. Socket is the real one, and the simulator has its own.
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
  // Takes a whole ordinary pipeline.
  static constexpr size_t kReadBytes = 64 * kKiB;

  virtual ~Stream() = default;

  // `handler` runs when the stream has opened or failed, has input, or has sent queued bytes. It
  // may destroy the stream.
  void set_handler(Task handler) { handler_ = std::move(handler); }

  // Whether Read may bring something. The handler does not run again for input that is left.
  bool readable() const { return readable_; }
  // Appends about `bytes` at most. False at the end of the input, which may follow what it appends.
  virtual bool Read(ByteBuffer& input, size_t bytes) = 0;

  // Writes what the other end takes now, and queues the rest. After a failure it only queues.
  void Send(std::string_view bytes);
  // After a failure, these are the bytes that surely did not leave.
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

  // These are for the end that has accepted. The first is false over TLS without a certificate.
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
  size_t sent_ = 0;  // So many of the queue's first bytes.
};

// Starts to connect to host:port, and returns at once.
using Dialer = std::function<std::unique_ptr<Stream>(const std::string& address)>;

}  // namespace thermos::net

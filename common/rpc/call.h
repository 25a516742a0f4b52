// One end of a gRPC call on an event loop, the caller's or the server's.
#pragma once

#include <google/protobuf/message_lite.h>

#include <memory>
#include <optional>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "common/base/byte_buffer.h"
#include "common/base/limits.h"
#include "common/net/loop.h"
#include "common/security/tokens.h"

namespace thermos::rpc {

class Connection;

using Metadata = std::vector<std::pair<std::string, std::string>>;

// To make a call, derive from this class and give the object to Connection::Dial. To serve one,
// return it from a Server::Factory. It is kept alive until OnClosed has returned. Only its loop's
// thread may use it, except for Post.
//
// The virtual methods are its hooks. They must not block, and no method of this class runs one
// before it returns.
class Call : public std::enable_shared_from_this<Call> {
 public:
  virtual ~Call();

  net::Loop& loop() const { return *loop_; }
  // Runs `task` on the call's loop, unless that is gone. The call stays alive until then.
  void Post(net::Task task);

  // On a server: the caller's role, which is at least the one that roles.cc demands for the method.
  // Without tokens and TLS, every caller is a peer.
  security::Role role() const { return role_; }
  // On a server: the caller's deadline, or the end of time.
  Instant deadline() const { return deadline_; }
  // On a server. It stays valid after the call has closed.
  const std::string& caller_address() const { return caller_address_; }
  bool closed() const { return connection_ == nullptr; }

  // These queue a message. They do nothing once the call has been finished or closed.
  void Send(const google::protobuf::MessageLite& message);
  void Send(std::string_view encoded);
  // What flow control, or a full socket, still holds back.
  size_t unsent_bytes() const { return output_.size() - sent_; }

  // On a server: ends the call after the messages that are queued. No further message is read.
  void Finish(absl::Status status, Metadata trailers = {});
  // Breaks the call. What is queued may be lost.
  void Cancel();

  // While paused, OnMessage does not run, and flow control holds the sender back.
  void PauseReading() { paused_ = true; }
  void ResumeReading();

  // On a server: moves the whole connection to `loop`, and then runs `arrived` there. Reading
  // pauses until then. A connection that has other calls cannot move, and this one then fails.
  void MoveTo(net::Loop& loop, net::Task arrived);

 protected:
  struct Limits {
    size_t message_bytes = kMiB;
    // What the other end may send ahead of the message that is being read.
    size_t window_bytes = 64 * kKiB;
  };
  // For streams between servers, which carry maps and whole values.
  static constexpr Limits kPeerLimits{kMaxMessageBytes, 8 * kMiB};

  explicit Call(Limits limits);

  // On a server, the call has been admitted. On a caller, the server has accepted it.
  virtual void OnOpened() {}
  // Runs before a message of that size is buffered. Returning false pauses reading.
  virtual bool HasRoomFor(size_t /*bytes*/) { return true; }
  // Runs for each message. It may move the contents out of `message`.
  virtual void OnMessage(ByteBuffer& message) = 0;
  // On a server: the caller sends no more.
  virtual void OnReadsDone() {}
  // Some of what was queued has left.
  virtual void OnSent() {}
  // The last hook. It runs even if the call never opened.
  virtual void OnClosed(const absl::Status& /*status*/) {}

  // On a server: tells the caller that the call is open. Otherwise the first message does.
  void SendHeaders();
  // Ends the call with `why`, which a server also tells its caller.
  virtual void Abort(absl::Status why);
  // Parses a message. If it is malformed, ends the call and returns false.
  bool Parse(const ByteBuffer& bytes, google::protobuf::MessageLite& message);
  // What has arrived and has not been given to OnMessage.
  size_t unread_bytes() const { return input_.size() + message_.size(); }

 private:
  friend class Connection;

  // The five bytes before each message.
  struct Prefix {
    bool compressed = false;
    size_t bytes = 0;
  };

  struct Inflation;

  char* OpenMessage(size_t bytes);
  // Runs the hooks that are due, and lets the other end send more.
  void Serve();
  // False if there is no whole message to give yet.
  bool ReadMessage();
  // Decompresses some more of a message. Returns false until all of it is done.
  bool Inflate();
  // Frees an empty buffer whose capacity is large compared with the window.
  void Trim(ByteBuffer& buffer) const;
  // For the connection. Returns how many bytes it has moved to `room`.
  size_t TakeOutput(std::span<char> room);

  const Limits limits_;
  Connection* connection_ = nullptr;
  net::Loop* loop_ = nullptr;
  std::function<void(net::Task)> post_;
  int32_t id_ = 0;
  security::Role role_ = security::Role::kPeer;
  std::shared_ptr<const security::Grant> grant_;
  Instant deadline_ = Instant::max();
  std::string caller_address_;

  ByteBuffer input_;
  size_t taken_ = 0;  // During Serve: how many bytes of `input_` have been read.
  std::optional<Prefix> prefix_;
  size_t room_bytes_ = 0;  // What HasRoomFor has granted for that message.
  ByteBuffer message_;
  std::unique_ptr<Inflation> inflation_;  // Of `message_`.
  int64_t credit_ = 0;                    // What the other end may still send.
  bool paused_ = false;
  bool reads_done_ = false;
  bool has_had_message_ = false;

  ByteBuffer output_;
  size_t sent_ = 0;  // How many bytes of `output_` have been sent.
  bool headers_sent_ = false;
  std::optional<absl::Status> status_;  // Once the call is ending.
  Metadata trailers_;

  // `is_due_` says that the connection will call Serve. The others are events for it to report.
  bool is_due_ = false;
  bool has_opened_ = false;
  bool has_sent_ = false;
  bool has_ended_ = false;
};

}  // namespace thermos::rpc

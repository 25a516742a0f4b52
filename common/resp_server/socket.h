// The sockets of the Redis ports.
#pragma once

#include <asio/io_context.hpp>
#include <asio/ip/tcp.hpp>
#include <asio/steady_timer.hpp>
#include <memory>
#include <string_view>
#include <utility>

#include "common/base/clock.h"
#include "common/base/limits.h"
#include "common/resp/byte_buffer.h"
#include "common/security/tls_session.h"

namespace thermos::resp {

// Naming the executor spares each operation a type-erased copy of it.
using TcpSocket = asio::basic_stream_socket<asio::ip::tcp, asio::io_context::executor_type>;

// Wait on it as on any socket, but read and write it only with what follows.
struct Socket : TcpSocket {
  explicit Socket(asio::io_context& io) : TcpSocket(io) {}
  explicit Socket(TcpSocket connected) : TcpSocket(std::move(connected)) {}

  std::unique_ptr<security::TlsSession> tls;  // Null for plaintext.
};

// Makes a connected socket non-blocking, sends without delay, and notices a peer that vanished.
void Tune(Socket& socket);

// Hands a tuned socket that nothing waits for to another thread's `io`. A failure closes it.
void MoveTo(Socket& socket, asio::io_context& io);

// Takes a whole ordinary pipeline. A read that brings less has emptied the socket.
inline constexpr size_t kSmallestRead = 64 * kKiB;

// Appends what has arrived, which may be nothing. False at the end of the stream or on an error,
// which may follow what it appended.
bool ReadSome(Socket& socket, ByteBuffer& input);

// While corked, a socket holds back a packet that is not full, for 200 ms at most.
void Cork(Socket& socket, bool corked);

// Whether the other end has closed or reset the connection, though input may be left to read. Safe
// from any thread while the socket is open.
bool HasHungUp(Socket& socket);

// How long ago the last bytes arrived.
Duration AgeOfInput(Socket& socket);

// Tells the other end that nothing more will be sent.
void EndWrites(Socket& socket);

// Bytes that a socket has not taken yet.
class SendQueue {
 public:
  size_t size() const { return bytes_.size() - sent_; }
  bool empty() const { return size() == 0; }

  void Append(std::string_view bytes) { bytes_.Append(bytes); }

  // Writes as much as the socket takes now: what is queued, and then `more`, of which it queues the
  // rest. False on an error; what was queued and may have left by then is no longer counted (R8).
  bool Send(Socket& socket, std::string_view more = {});

  // Gives back the memory of an empty queue.
  void Release() { bytes_ = ByteBuffer(); }

 private:
  ByteBuffer bytes_;
  size_t sent_ = 0;
};

}  // namespace thermos::resp

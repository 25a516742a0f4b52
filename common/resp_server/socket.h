// The sockets of the Redis ports.
#pragma once

#include <asio/io_context.hpp>
#include <asio/ip/tcp.hpp>
#include <asio/steady_timer.hpp>
#include <string_view>

#include "common/resp/byte_buffer.h"

namespace thermos::resp {

// Naming the executor spares each operation a type-erased copy of it.
using Socket = asio::basic_stream_socket<asio::ip::tcp, asio::io_context::executor_type>;

// Makes a connected socket non-blocking, sends without delay, and notices a peer that vanished.
void Tune(Socket& socket);

// Appends what has arrived, which may be nothing. False at the end of the stream or on an error.
bool ReadSome(Socket& socket, ByteBuffer& input);

// Bytes that a socket has not taken yet.
class SendQueue {
 public:
  size_t size() const { return bytes_.size() - sent_; }
  bool empty() const { return size() == 0; }

  void Append(std::string_view bytes) { bytes_.Append(bytes); }

  // Writes as much as the socket takes now: what is queued, and then `more`, of which it queues the
  // rest. False on an error.
  bool Send(Socket& socket, std::string_view more = {});

  // Gives back the memory of an empty queue.
  void Release() { bytes_ = ByteBuffer(); }

 private:
  ByteBuffer bytes_;
  size_t sent_ = 0;
};

}  // namespace thermos::resp

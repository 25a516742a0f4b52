#include "common/resp_server/socket.h"

#include <netinet/tcp.h>
#include <poll.h>
#include <unistd.h>

#include <algorithm>
#include <optional>
#include <tuple>
#include <utility>

namespace thermos::resp {
namespace {

// For a large value a read grows with what has arrived, and never with what was only declared.
constexpr size_t kLargestRead = kMiB;

// As in Redis. Firewalls forget idle connections after about that long.
constexpr int kKeepAliveSeconds = 300;

bool ReadRecords(security::TlsSession& tls, ByteBuffer& input, size_t enough) {
  constexpr size_t kRoom = security::TlsSession::kRecordBytes;
  for (const size_t before = input.size(); input.size() - before < enough;) {
    const std::optional<size_t> count = tls.Read({input.Reserve(kRoom), kRoom});
    if (!count || *count == 0) return count.has_value();
    input.Commit(*count);
  }
  return true;
}

// Removes what was written from `bytes`. With TLS, some may be written before an error.
bool WriteSome(Socket& socket, std::string_view& bytes) {
  if (socket.tls != nullptr) return socket.tls->Write(bytes);
  asio::error_code error;
  bytes.remove_prefix(socket.write_some(asio::buffer(bytes.data(), bytes.size()), error));
  return !error || error == asio::error::would_block;
}

}  // namespace

void Tune(Socket& socket) {
  // These fail only on a socket that is broken already, which its first use then shows.
  asio::error_code error;
  std::ignore = socket.non_blocking(true, error);
  std::ignore = socket.set_option(asio::ip::tcp::no_delay(true), error);
  std::ignore = socket.set_option(asio::socket_base::keep_alive(true), error);
  setsockopt(socket.native_handle(), IPPROTO_TCP, TCP_KEEPIDLE, &kKeepAliveSeconds, sizeof(int));
}

void MoveTo(Socket& socket, asio::io_context& io) {
  asio::error_code error;
  const asio::ip::tcp protocol = socket.local_endpoint(error).protocol();
  const int descriptor = socket.release(error);
  static_cast<TcpSocket&>(socket) = TcpSocket(io);
  if (socket.assign(protocol, descriptor, error)) {
    close(descriptor);
  } else {
    std::ignore = socket.non_blocking(true, error);
  }
}

bool ReadSome(Socket& socket, ByteBuffer& input) {
  const size_t room = std::clamp(input.size(), kSmallestRead, kLargestRead);
  if (socket.tls != nullptr) return ReadRecords(*socket.tls, input, room);
  asio::error_code error;
  input.Commit(socket.read_some(asio::buffer(input.Reserve(room), room), error));
  return !error || error == asio::error::would_block;
}

void Cork(Socket& socket, bool corked) {
  const int value = corked ? 1 : 0;
  setsockopt(socket.native_handle(), IPPROTO_TCP, TCP_CORK, &value, sizeof value);
}

bool HasHungUp(Socket& socket) {
  pollfd hang_up{.fd = socket.native_handle(), .events = POLLRDHUP};
  return poll(&hang_up, 1, 0) > 0;
}

Duration AgeOfInput(Socket& socket) {
  tcp_info info{};
  socklen_t size = sizeof info;
  getsockopt(socket.native_handle(), IPPROTO_TCP, TCP_INFO, &info, &size);
  return std::chrono::milliseconds(info.tcpi_last_data_recv);
}

void EndWrites(Socket& socket) {
  if (socket.tls != nullptr) socket.tls->EndWrites();
  asio::error_code error;
  std::ignore = socket.shutdown(Socket::shutdown_send, error);
}

bool SendQueue::Send(Socket& socket, std::string_view more) {
  if (!empty()) {
    std::string_view rest = bytes_.view().substr(sent_);
    const bool open = WriteSome(socket, rest);
    sent_ = bytes_.size() - rest.size();
    if (!open) return false;
    // Moving the rest to the front costs no more than sending what it replaces did.
    if (sent_ >= rest.size()) bytes_.DropFront(std::exchange(sent_, 0));
  }
  if (empty() && !more.empty() && !WriteSome(socket, more)) return false;
  Append(more);
  return true;
}

}  // namespace thermos::resp

#include "common/rpc/passage.h"

#include <glog/logging.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <asio/post.hpp>
#include <cstddef>
#include <cstring>
#include <tuple>
#include <utility>
#include <vector>

#include "common/process/resources.h"

namespace thermos::rpc {
namespace {

constexpr size_t kRecordBytes = security::TlsSession::kRecordBytes;
// What one connection moves before the thread turns to the others. A local socket takes it whole.
constexpr size_t kTurnBytes = 128 * kKiB;

// With the highest stream number and no error, so that calls on their way are still served.
constexpr std::string_view kGoawayFrame("\0\0\x08\x07\0\0\0\0\0\x7f\xff\xff\xff\0\0\0\0", 17);

}  // namespace

bool Passage::End::Read(std::span<char>& room) {
  if (!tls) {
    const ssize_t count = recv(socket.native_handle(), room.data(), room.size(), 0);
    room = room.first(std::max<ssize_t>(count, 0));
    return count > 0 || (count < 0 && errno == EAGAIN);
  }
  size_t filled = 0;
  std::optional<size_t> count;
  do {
    count = tls->Read(room.subspan(filled));
    filled += count.value_or(0);
  } while (count > 0U && room.size() - filled >= kRecordBytes);
  room = room.first(filled);
  return count.has_value();
}

bool Passage::End::Write(std::string_view& bytes) {
  if (tls) return tls->Write(bytes);
  const ssize_t count = send(socket.native_handle(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
  bytes.remove_prefix(std::max<ssize_t>(count, 0));
  return count >= 0 || errno == EAGAIN;
}

Passage::Passage(Hall& hall, asio::io_context& io, int socket, std::string address)
    : hall_(hall),
      address_(std::move(address)),
      thread_(io.get_executor()),
      client_{Descriptor(io, socket)},
      grpc_{Descriptor(io)},
      known_(!hall.lobby) {
  if (hall.lobby) ration_.emplace();
}

void Passage::Start() {
  if (hall_.certificates != nullptr) {
    client_.tls.emplace(*hall_.certificates(), client_.socket.native_handle());
  }
  CloseWhenBroken(client_);
  Continue(client_);
}

void Passage::OnKnown() {
  if (known_.exchange(true)) return;
  asio::post(thread_, [self = shared_from_this()] {
    if (!self->client_.socket.is_open()) return;
    self->hall_.lobby->Leave(self->client_.socket.native_handle());
    self->ration_.reset();
    if (self->paused_) self->Continue(self->client_);
  });
}

void Passage::OnRefused() {
  asio::post(thread_, [self = shared_from_this()] {
    if (!self->client_.socket.is_open() || !self->ration_) return;
    self->ration_->OnCallEnded();
    if (self->paused_) self->Continue(self->client_);
  });
}

void Passage::SendGoaway() {
  asio::post(thread_, [self = shared_from_this()] {
    self->owes_goaway_ = true;
    if (self->grpc_.socket.is_open() && !self->client_.awaits_room) self->Continue(self->grpc_);
  });
}

bool Passage::ConnectToGrpc() {
  int ends[2];
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, ends) != 0) return false;
  grpc_.socket.assign(ends[0]);
  // All that a call tells of its connection is the address of this end, so it gets one that is
  // never used again. It is no file, and nothing can connect to it.
  const std::string name = "thermos-" + std::to_string(RandomId());
  sockaddr_un own{AF_UNIX};
  const size_t size =
      offsetof(sockaddr_un, sun_path) + 1 + name.copy(own.sun_path + 1, name.size());
  if (bind(ends[0], reinterpret_cast<sockaddr*>(&own), size) != 0) {
    close(ends[1]);
    return false;
  }
  may_be_peer_ = !client_.tls || client_.tls->peer_has_certificate();
  name_ = "unix-abstract:" + name;
  {
    const std::lock_guard lock(hall_.mutex);
    hall_.visitors[name_] = shared_from_this();
  }
  hall_.receiver(ends[1]);
  CloseWhenBroken(grpc_);
  Continue(grpc_);
  return true;
}

// Even while nothing is read from it.
void Passage::CloseWhenBroken(End& end) {
  end.socket.async_wait(Descriptor::wait_error,
                        [self = shared_from_this()](const asio::error_code&) { self->Close(); });
}

void Passage::Continue(End& from) {
  if (&from == &client_ && !held_.empty()) {
    const size_t count = ration_ ? ration_->Take(held_) : held_.size();
    paused_ = count == 0;
    if (paused_) return;
    const std::string passing = std::exchange(held_, held_.substr(count));
    return Send(grpc_, std::string_view(passing).substr(0, count));
  }
  if (&from == &grpc_ && owes_goaway_ && from_grpc_.MayInsert()) {
    owes_goaway_ = false;
    return Send(client_, kGoawayFrame);
  }
  if (std::exchange(from.awaits_input, true)) return;
  from.socket.async_wait(Descriptor::wait_read,
                         [self = shared_from_this(), &from](const asio::error_code&) {
                           from.awaits_input = false;
                           // A GOAWAY may be leaving, and the relay continues after that.
                           if (self->OtherThan(from).awaits_room) return;
                           if (from.socket.is_open()) self->OnReadable(from);
                         });
}

void Passage::OnReadable(End& from) {
  thread_local std::vector<char> buffer(kTurnBytes);
  const bool rationed = &from == &client_ && ration_;
  std::span<char> bytes(buffer.data(), rationed ? kRecordBytes : kTurnBytes);
  const bool open = from.Read(bytes);
  if (bytes.empty()) return open ? Continue(from) : Close();
  if (!grpc_.socket.is_open() && !ConnectToGrpc()) {
    const int error = errno;
    LOG_EVERY_T(WARNING, 10) << "cannot take a gRPC client: " << std::strerror(error);
    return Close();
  }
  if (&from == &grpc_) from_grpc_.Follow({bytes.data(), bytes.size()});
  if (rationed) {
    held_.assign(bytes.data(), bytes.size());
    Continue(from);
  } else {
    Send(OtherThan(from), {bytes.data(), bytes.size()});
  }
  if (!open) Close();
}

void Passage::Send(End& to, std::string_view bytes) {
  if (!to.Write(bytes)) return Close();
  to.awaits_room = !bytes.empty();
  if (bytes.empty()) return Continue(OtherThan(to));
  to.socket.async_wait(
      Descriptor::wait_write,
      [self = shared_from_this(), &to, rest = std::string(bytes)](const asio::error_code&) {
        if (to.socket.is_open()) self->Send(to, rest);
      });
}

void Passage::Close() {
  if (!client_.socket.is_open()) return;
  if (ration_) hall_.lobby->Leave(client_.socket.native_handle());
  asio::error_code error;
  std::ignore = client_.socket.close(error);
  std::ignore = grpc_.socket.close(error);
  const std::lock_guard lock(hall_.mutex);
  hall_.visitors.erase(name_);
}

}  // namespace thermos::rpc

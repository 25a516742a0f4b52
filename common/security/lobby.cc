#include "common/security/lobby.h"

#include <fcntl.h>
#include <glog/logging.h>
#include <linux/tcp.h>
#include <netinet/in.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <utility>

namespace thermos::security {
namespace {

// 0 for anything but a socket.
ino_t InodeOf(int descriptor) {
  struct stat about{};
  return fstat(descriptor, &about) == 0 && S_ISSOCK(about.st_mode) ? about.st_ino : 0;
}

size_t BytesReceivedBy(int socket) {
  tcp_info info{};
  socklen_t size = sizeof info;
  getsockopt(socket, IPPROTO_TCP, TCP_INFO, &info, &size);
  return info.tcpi_bytes_received;
}

// Through a copy of the descriptor, which no other thread can close and reuse meanwhile. False if
// there is none to be had just now.
bool ShutDown(int socket, ino_t inode) {
  const int copy = fcntl(socket, F_DUPFD_CLOEXEC, 0);
  if (copy < 0) return false;
  if (InodeOf(copy) == inode) shutdown(copy, SHUT_RDWR);
  close(copy);
  return true;
}

}  // namespace

Lobby::Lobby() : ticker_("lobby", [this] { return Check(); }) {}

void Lobby::Enter(std::string address, int socket) {
  const std::lock_guard lock(mutex_);
  strangers_.push_back({std::move(address), socket, InodeOf(socket), SystemClock().Now()});
  if (size_++ == 0) ticker_.Wake();
}

void Lobby::Leave(const std::string& address) {
  const std::lock_guard lock(mutex_);
  size_ -= std::erase_if(strangers_, [&](const Stranger& one) { return one.address == address; });
}

Duration Lobby::Check() {
  const std::lock_guard lock(mutex_);
  std::erase_if(strangers_, [](Stranger& one) {
    one.received_bytes = BytesReceivedBy(one.socket);
    return InodeOf(one.socket) != one.inode;
  });

  const Instant now = SystemClock().Now();
  const Duration longest_stay = strangers_.size() >= kSeats ? kLongestStayWhenFull : kLongestStay;
  // So that those who have sent most are the ones to go.
  std::ranges::sort(strangers_, {}, &Stranger::received_bytes);
  size_t received_bytes = 0;
  std::erase_if(strangers_, [&](const Stranger& one) {
    received_bytes += one.received_bytes;
    if (received_bytes <= kMaxReceivedBytes && now - one.entered_at < longest_stay) return false;
    LOG_EVERY_T(WARNING, 60) << "dropped " << one.address << ", which showed no valid token";
    return ShutDown(one.socket, one.inode);
  });
  size_ = strangers_.size();
  return strangers_.empty() ? std::chrono::hours(1) : kCheckInterval;
}

}  // namespace thermos::security

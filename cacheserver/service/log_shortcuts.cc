#include "cacheserver/service/log_shortcuts.h"

#include <glog/logging.h>

#include <algorithm>
#include <asio/connect.hpp>
#include <asio/executor_work_guard.hpp>
#include <asio/post.hpp>
#include <atomic>
#include <map>
#include <mutex>
#include <optional>
#include <string>
#include <thread>
#include <tuple>
#include <utility>

#include "absl/strings/str_cat.h"
#include "common/process/address.h"
#include "common/process/ticker.h"
#include "common/resp/reply_writer.h"
#include "common/resp_server/socket.h"
#include "common/security/identity.h"
#include "google/protobuf/io/coded_stream.h"
#include "thermos/internal/peer.pb.h"

namespace thermos {
namespace {

using Tcp = asio::ip::tcp;

// A port that takes longer to answer is too busy with its clients, or out of reach. Twice this is
// the longest that it holds the log up, which must not pass for a stalled backup.
Duration PromptAnswer(const Settings& settings) {
  return std::min<Duration>(std::chrono::milliseconds(250), settings.failure_timeout / 4);
}

// Such a message may end inside an entry, which a change of way would start again. So the shortcut
// does not open soon after the stream has taken one.
constexpr size_t kBulkyBytes = kMessageBytes / 4;
constexpr Duration kShortcutRetryInterval = std::chrono::seconds(1);

// So little stays in the processor's cache while it is copied, and fits the buffers that both ends
// keep. Larger messages would be written to fresh pages.
constexpr size_t kLogBytesPerMessage = 96 * kKiB;

// Clears a message but keeps its parts for the next, which saves an allocation for each partition.
void Recycle(internal::PeerMessage& message) {
  std::unique_ptr<internal::LogTraffic> log(message.release_log());
  message.Clear();
  if (log == nullptr || log->pieces().size() > kLogBytesPerMessage) return;
  log->Clear();
  message.set_allocated_log(log.release());
}

// To one peer. Whoever has log writes it to the socket; all else happens on the thread of `io`.
class Shortcut : public std::enable_shared_from_this<Shortcut> {
 public:
  Shortcut(asio::io_context& io, Node& node, const ServerInfo& peer,
           const std::function<void(ServerId)>& wake)
      : node_(node),
        peer_(peer.id),
        address_(peer.resp_address),
        wake_(wake),
        socket_(io),
        resolver_(io),
        timer_(io) {}

  void Start() {
    Run([this] { return Resolve(); });
  }

  void End() {
    Run([this] {
      ended_ = true;
      return false;
    });
  }

  // A thread that finds another at it leaves the work to that one.
  bool Send() {
    if (!open_) return false;
    if (sends_asked_++ > 0) return true;
    for (int served = 1; served > 0; served = sends_asked_ -= served) {
      const std::lock_guard lock(mutex_);
      SendLog();
    }
    return true;
  }

  bool TakeForStream(internal::PeerMessage& message) {
    const std::lock_guard lock(mutex_);
    if (open_ || !node_.TakePeerMessage(peer_, Lane::kLog, message)) return false;
    if (message.ByteSizeLong() >= kBulkyBytes)
      bulky_until_ = SystemClock().Now() + kShortcutRetryInterval;
    return true;
  }

 private:
  // Runs a step under the lock. If that returns false, the attempt is over.
  void Run(absl::FunctionRef<bool()> step) {
    std::unique_lock lock(mutex_);
    const bool was_open = open_;
    if (!step()) Close();
    if (open_ == was_open) return;
    VLOG(1) << "the log for server " << peer_ << (open_ ? " takes " : " leaves ") << address_;
    node_.OnStreamBroken(peer_, Lane::kLog);
    lock.unlock();
    wake_(peer_);
  }

  // A handler for Asio that runs `step`, unless the attempt is over by then.
  template <typename... Result>
  auto Then(bool (Shortcut::*step)(const Result&...)) {
    return [self = shared_from_this(), attempt = attempt_, step](const asio::error_code& error,
                                                                 const Result&... result) {
      self->Run([&] { return attempt != self->attempt_ || (!error && (*self.*step)(result...)); });
    };
  }

  bool Resolve() {
    const HostPort target = ParseHostPort(address_).value_or(HostPort{});
    resolver_.async_resolve(target.host, std::to_string(target.port),
                            Tcp::resolver::numeric_service, Then(&Shortcut::Connect));
    CheckLater();
    return true;
  }

  bool Connect(const Tcp::resolver::results_type& endpoints) {
    asio::async_connect(socket_, endpoints, Then(&Shortcut::OnConnected));
    return true;
  }

  bool OnConnected(const Tcp::endpoint& /*endpoint*/) {
    resp::Tune(socket_);
    if (identity_.certificates != nullptr) {
      socket_.tls = std::make_unique<security::TlsSession>(
          *identity_.certificates(), socket_.native_handle(), identity_.NameExpectedAt(address_));
    }
    return Greet();
  }

  bool Greet() {
    const std::optional<bool> secure = socket_.tls != nullptr ? socket_.tls->Handshake() : true;
    if (!secure) return false;
    if (!*secure) {
      socket_.async_wait(resp::Socket::wait_read, Then(&Shortcut::Greet));
      return true;
    }
    if (identity_.token != nullptr) Ask({{"AUTH", "default", identity_.token()}}, "+OK\r\n");
    Ask({{"CLIENT", "SETNAME", "thermos-log"}}, "+OK\r\n");
    Probe();
    socket_.async_wait(resp::Socket::wait_read, Then(&Shortcut::OnReadable));
    return true;
  }

  // Without a message the command tells who is there.
  void Probe() { Ask({{"CLUSTER", "LOG"}}, absl::StrCat("+", Raw(peer_), "\r\n")); }

  void Ask(resp::Args request, std::string_view answer) {
    resp::ReplyWriter(frame_, resp::Protocol::kResp2).Bulks(request);
    awaited_ += answer;
    WriteFrame();
  }

  // A message is answered only if it is refused.
  bool OnReadable() {
    resp::ByteBuffer input;
    if (!ReadSome(socket_, input) || !awaited_.starts_with(input.view())) return false;
    awaited_.erase(0, input.size());
    if (!open_ && SystemClock().Now() < bulky_until_) return false;
    if (awaited_.empty()) open_ = true;
    socket_.async_wait(resp::Socket::wait_read, Then(&Shortcut::OnReadable));
    return true;
  }

  void SendLog() {
    while (open_ && unsent_.empty() &&
           node_.TakePeerMessage(peer_, Lane::kLog, message_, kLogBytesPerMessage)) {
      const size_t bytes = message_.ByteSizeLong();
      frame_.Append("*3\r\n$7\r\nCLUSTER\r\n$3\r\nLOG\r\n$");
      frame_.Append(std::to_string(bytes));
      frame_.Append("\r\n");
      std::ignore = message_.SerializeWithCachedSizesToArray(
          reinterpret_cast<uint8_t*>(frame_.Reserve(bytes)));
      frame_.Commit(bytes);
      frame_.Append("\r\n");
      Recycle(message_);
      WriteFrame();
      sent_since_check_ = true;
      CheckLater();
    }
  }

  void WriteFrame() {
    if (!unsent_.Send(socket_, frame_.view())) {
      // Nothing may follow what is lost. The reader finds the end, and closes.
      asio::error_code error;
      std::ignore = socket_.shutdown(resp::Socket::shutdown_both, error);
    } else if (!unsent_.empty() && !std::exchange(awaiting_room_, true)) {
      socket_.async_wait(resp::Socket::wait_write, Then(&Shortcut::OnWritable));
    }
    frame_.Clear();
  }

  bool OnWritable() {
    awaiting_room_ = false;
    WriteFrame();
    SendLog();
    return true;
  }

  void CheckLater() {
    if (std::exchange(checking_, true)) return;
    timer_.expires_after(PromptAnswer(node_.map()->settings));
    timer_.async_wait(Then(&Shortcut::Check));
  }

  // A shortcut at rest costs neither wake-ups nor buffers.
  bool Check() {
    checking_ = false;
    if (!open_ || !awaited_.empty()) return false;
    if (std::exchange(sent_since_check_, false)) {
      Probe();
      CheckLater();
    } else {
      FreeBuffers();
    }
    return true;
  }

  void FreeBuffers() {
    message_.Clear();
    frame_ = {};
    unsent_ = {};
  }

  void Close() {
    ++attempt_;
    open_ = awaiting_room_ = checking_ = sent_since_check_ = false;
    awaited_.clear();
    FreeBuffers();
    socket_.tls.reset();
    asio::error_code error;
    std::ignore = socket_.close(error);
    resolver_.cancel();
    timer_.expires_after(kShortcutRetryInterval);
    if (!ended_) timer_.async_wait(Then(&Shortcut::Resolve));
  }

  Node& node_;
  const ServerId peer_;
  const std::string address_;
  const std::function<void(ServerId)>& wake_;
  const security::Identity& identity_ = security::ThisServer().identity;
  std::atomic<int> sends_asked_ = 0;

  std::mutex mutex_;                // Taken before a role's.
  std::atomic<bool> open_ = false;  // Changed under the lock.
  uint64_t attempt_ = 0;
  Instant bulky_until_{};
  resp::Socket socket_;
  Tcp::resolver resolver_;
  asio::steady_timer timer_;
  internal::PeerMessage message_;
  resp::ByteBuffer frame_;
  resp::SendQueue unsent_;
  std::string awaited_;  // The answers that are due.
  bool awaiting_room_ = false;
  bool checking_ = false;
  bool sent_since_check_ = false;
  bool ended_ = false;
};

}  // namespace

struct LogShortcuts::State {
  std::shared_ptr<Shortcut> Find(ServerId peer) {
    const std::lock_guard lock(mutex);
    const auto found = shortcuts.find(peer);
    return found != shortcuts.end() ? found->second : nullptr;
  }

  Node& node;
  const std::function<void(ServerId)> wake;
  asio::io_context io{1};
  // Asio takes its descriptors at the first use, and throws if there are none by then.
  asio::steady_timer first_use{io};
  std::mutex mutex;
  std::map<ServerId, std::shared_ptr<Shortcut>> shortcuts;
  std::thread thread;
};

LogShortcuts::LogShortcuts(Node& node, std::function<void(ServerId)> wake)
    : state_(new State{node, std::move(wake)}) {
  state_->thread = std::thread([&io = state_->io] {
    NameThisThread("shortcuts");
    const auto work = asio::make_work_guard(io);
    io.run();
  });
}

LogShortcuts::~LogShortcuts() { Stop(); }

void LogShortcuts::Stop() {
  state_->io.stop();
  if (state_->thread.joinable()) state_->thread.join();
}

void LogShortcuts::Follow(const std::vector<ServerInfo>& peers) {
  std::map<ServerId, std::shared_ptr<Shortcut>> kept;
  const std::lock_guard lock(state_->mutex);
  for (const ServerInfo& peer : peers) {
    if (peer.resp_address.empty()) continue;
    if (kept.insert(state_->shortcuts.extract(peer.id)).inserted) continue;
    const auto made = std::make_shared<Shortcut>(state_->io, state_->node, peer, state_->wake);
    kept[peer.id] = made;
    asio::post(state_->io, [made] { made->Start(); });
  }
  for (const auto& former : std::exchange(state_->shortcuts, std::move(kept))) {
    asio::post(state_->io, [shortcut = former.second] { shortcut->End(); });
  }
}

bool LogShortcuts::Send(ServerId peer) {
  const std::shared_ptr<Shortcut> shortcut = state_->Find(peer);
  return shortcut != nullptr && shortcut->Send();
}

bool LogShortcuts::TakeForStream(ServerId peer, internal::PeerMessage& message) {
  const std::shared_ptr<Shortcut> shortcut = state_->Find(peer);
  return shortcut != nullptr ? shortcut->TakeForStream(message)
                             : state_->node.TakePeerMessage(peer, Lane::kLog, message);
}

absl::Status ReceiveFromShortcut(Node& node, std::string_view bytes) {
  thread_local internal::PeerMessage message;
  google::protobuf::io::CodedInputStream input(reinterpret_cast<const uint8_t*>(bytes.data()),
                                               static_cast<int>(bytes.size()));
  absl::Status status = message.MergeFromCodedStream(&input) && message.has_log()
                            ? node.OnPeerMessage(message, Turn::kGoesOn)
                            : absl::InvalidArgumentError("that is no message of the log lane");
  Recycle(message);
  return status;
}

}  // namespace thermos

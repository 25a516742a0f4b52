#include "master/proxy/redis/upstream_pool.h"

#include <glog/logging.h>

#include <asio/connect.hpp>
#include <asio/post.hpp>
#include <deque>
#include <map>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "common/base/resend.h"
#include "common/process/address.h"
#include "common/process/quote.h"
#include "common/redis/codec.h"
#include "common/resp_server/socket.h"
#include "common/security/identity.h"

namespace thermos::redis {
namespace {

using Tcp = asio::ip::tcp;

// How soon a connection notices that the map has given up its server.
constexpr Duration kCheckInterval = std::chrono::milliseconds(50);
constexpr Duration kConnectTimeout = std::chrono::seconds(2);
// A cacheserver answers within ten seconds, if only with an error.
constexpr Duration kSilenceTimeout = std::chrono::seconds(12);

// Spares most WATCHes a new connection.
constexpr size_t kMaxSparesPerServer = 16;

class SocketUpstream final : public Upstream, public std::enable_shared_from_this<SocketUpstream> {
 public:
  SocketUpstream(asio::io_context& io, Network& network, const SilenceSource& is_silent,
                 ServerId server)
      : network_(network),
        is_silent_(is_silent),
        server_(server),
        socket_(io),
        resolver_(io),
        timer_(io) {}

  void Connect(const std::string& address) {
    address_ = address;
    const HostPort target = ParseHostPort(address).value_or(HostPort{});
    resolver_.async_resolve(
        target.host, std::to_string(target.port), Tcp::resolver::numeric_service,
        [self = shared_from_this()](asio::error_code error, const auto& endpoints) {
          if (error || self->broken_) return self->Break();
          asio::async_connect(self->socket_, endpoints,
                              [self](asio::error_code failure, const Tcp::endpoint&) {
                                failure || self->broken_ ? self->Break() : self->OnConnected();
                              });
        });
  }

  void Send(std::string_view requests, size_t count, Caller& caller, size_t tag) override {
    if (pending_.empty()) heard_at_ = network_.Now();
    if (identity_.token != nullptr && greeted_ && !flushing_) {
      ByteBuffer login;
      count += AppendLogin(login);
      Queue(login.view());
    }
    // The server lets nothing overtake a request that it has refused, until it is told to. No reply
    // is read while a courier sends, so this never falls between the parcels of one attempt.
    if (std::exchange(refused_, false)) {
      ByteBuffer reset;
      AppendIntroduction(reset);
      Queue(reset.view());
      ++count;
    }
    Queue(requests);
    pending_.push_back({&caller, tag, count, queued_bytes_});
    KeepChecking();
    if (!greeted_ || std::exchange(flushing_, true)) return;
    // What this thread's other clients have ready by now joins the same write.
    asio::post(socket_.get_executor(), [self = shared_from_this()] { self->Flush(); });
  }

  bool broken() const override { return broken_; }

  void Break() {
    broken_ = true;
    asio::error_code error;
    std::ignore = socket_.close(error);
    LosePending();
  }

 private:
  struct Pending {
    Caller* caller = nullptr;
    size_t tag = 0;
    size_t replies = 0;  // Still to come.
    uint64_t end = 0;    // Of its requests, among all bytes ever queued.
  };

  void LosePending() {
    const uint64_t sent_bytes = queued_bytes_ - std::exchange(unsent_, {}).size();
    for (const Pending& lost : std::exchange(pending_, {})) {
      lost.caller->OnLost(lost.tag, lost.end <= sent_bytes);
    }
  }

  void Queue(std::string_view bytes) {
    unsent_.Append(bytes);
    queued_bytes_ += bytes.size();
  }

  // Appends AUTH if this server's token is not the one that it last showed here, so a connection
  // outlives the token that it was opened with. Returns the number of requests.
  size_t AppendLogin(ByteBuffer& requests) {
    std::string token = identity_.token == nullptr ? "" : identity_.token();
    if (token == shown_token_) return 0;
    shown_token_ = std::move(token);
    ReplyWriter(requests, Protocol::kResp2).Bulks({{"AUTH", "default", shown_token_}});
    return 1;
  }

  void AppendIntroduction(ByteBuffer& requests) {
    const std::string cluster = std::to_string(Raw(network_.map()->cluster_id));
    ReplyWriter(requests, Protocol::kResp2).Bulks({{"CLUSTER", "PROXY", cluster}});
  }

  void OnConnected() {
    Tune(socket_);
    if (identity_.certificates == nullptr) return Greet();
    socket_.tls = std::make_unique<security::TlsSession>(
        *identity_.certificates(), socket_.native_handle(), identity_.NameExpectedAt(address_));
    ShakeHands();
  }

  void ShakeHands() {
    if (broken_) return;
    const std::optional<bool> done = socket_.tls->Handshake();
    if (!done) {
      NoteRefusal(socket_.tls->failure());
      return Break();
    }
    if (*done) return Greet();
    socket_.async_wait(Socket::wait_read, [self = shared_from_this()](const asio::error_code&) {
      self->ShakeHands();
    });
  }

  // Nothing else is sent before the answer, so a stranger at this address never sees a request.
  void Greet() {
    ByteBuffer greeting;
    greetings_unanswered_ = AppendLogin(greeting) + 1;
    AppendIntroduction(greeting);
    SendQueue().Send(socket_, greeting.view()) ? AwaitReplies() : Break();
  }

  // Clients hear only that the primary cannot be reached.
  void NoteRefusal(std::string_view why) const {
    LOG_EVERY_T(WARNING, 60) << "cannot forward to the Redis port " << address_ << ": "
                             << Quote(why);
  }

  void Flush() {
    if (broken_) return;
    if (!unsent_.Send(socket_)) return Break();
    flushing_ = !unsent_.empty();
    if (!flushing_) return;
    socket_.async_wait(Socket::wait_write,
                       [self = shared_from_this()](const asio::error_code&) { self->Flush(); });
  }

  void AwaitReplies() {
    socket_.async_wait(Socket::wait_read, [self = shared_from_this()](const asio::error_code&) {
      if (self->broken_) return;
      const bool open = ReadSome(self->socket_, self->input_);
      self->TakeReplies() && open ? self->AwaitReplies() : self->Break();
    });
  }

  // False if the server has said something that it should not.
  bool TakeReplies() {
    heard_at_ = network_.Now();
    for (std::string_view rest = input_.view();;) {
      const Parsed parsed = framer_.Frame(rest);
      if (parsed.status != ParseStatus::kComplete) {
        input_.DropFront(input_.size() - rest.size());
        return parsed.status == ParseStatus::kIncomplete && (greeted_ || rest.size() < kKiB);
      }
      const std::string_view reply = rest.substr(0, parsed.bytes);
      rest.remove_prefix(parsed.bytes);
      if (reply.starts_with("-NOAUTH ") || reply.starts_with("-WRONGPASS ")) {
        NoteRefusal("it does not accept this master's token");
        return false;
      }
      if (!greeted_) {
        if (reply != "+OK\r\n") return false;
        greeted_ = --greetings_unanswered_ == 0;
        if (greeted_) Flush();
      } else if (pending_.empty()) {
        return false;
      } else if (--pending_.front().replies == 0) {
        const Pending answered = pending_.front();
        pending_.pop_front();
        refused_ |= reply.starts_with("-MOVED ") || AsksToBeSentAgain(reply);
        answered.caller->OnReply(answered.tag, reply);
      }
    }
  }

  // A server that is paused or cut off never closes its connections.
  void KeepChecking() {
    if (pending_.empty() || std::exchange(checking_, true)) return;
    timer_.expires_after(kCheckInterval);
    timer_.async_wait([self = shared_from_this()](const asio::error_code&) {
      self->checking_ = false;
      if (!self->pending_.empty()) self->Check();
    });
  }

  void Check() {
    if (Hopeless()) return Break();
    // Requests do not wait here for long, where nobody would see that their clients have gone.
    if (!greeted_ && network_.Now() - heard_at_ >= kPassingDelay) return LosePending();
    KeepChecking();
  }

  bool Hopeless() const {
    const std::shared_ptr<const ClusterMap> map = network_.map();
    const ServerInfo* const server = map->FindServer(server_);
    if (server == nullptr || !server->alive) return true;
    if (!greeted_) return network_.Now() - made_at_ > kConnectTimeout;
    const Duration quiet = network_.Now() - heard_at_;
    return quiet > kSilenceTimeout || (quiet >= kSilenceLimit && is_silent_(server_));
  }

  Network& network_;
  const SilenceSource& is_silent_;
  const ServerId server_;
  const Instant made_at_ = network_.Now();
  const security::Identity& identity_ = security::ThisServer().identity;
  std::string address_;
  std::string shown_token_;
  size_t greetings_unanswered_ = 0;
  Socket socket_;
  Tcp::resolver resolver_;
  asio::steady_timer timer_;
  SendQueue unsent_;
  uint64_t queued_bytes_ = 0;
  ByteBuffer input_;
  ReplyFramer framer_;
  std::deque<Pending> pending_;
  Instant heard_at_;
  bool greeted_ = false;
  bool flushing_ = false;
  bool checking_ = false;
  bool broken_ = false;
  bool refused_ = false;  // The server has refused a request since the last introduction.
};

class SocketNetwork final : public Network {
 public:
  SocketNetwork(asio::io_context& io, MapSource map, SilenceSource is_silent)
      : io_(io), map_(std::move(map)), is_silent_(std::move(is_silent)) {}

  std::shared_ptr<const ClusterMap> map() override { return map_(); }
  Instant Now() override { return SystemClock().Now(); }

  void After(Duration delay, std::function<void()> action) override {
    const auto timer = std::make_shared<asio::steady_timer>(io_, delay);
    timer->async_wait([timer, action = std::move(action)](const asio::error_code&) { action(); });
  }

  Upstream& Shared(const ServerInfo& server) override {
    const auto found = shared_.find(server.id);
    if (found != shared_.end() && !found->second->broken()) return *found->second;
    Pointer upstream = Connect(server);
    return *shared_.emplace(server.id, std::move(upstream)).first->second;
  }

  std::shared_ptr<Upstream> Borrow(const ServerInfo& server) override {
    Pointer upstream;
    while (upstream == nullptr || upstream->broken()) {
      auto spare = spares_.extract(server.id);
      upstream = spare.empty() ? Connect(server) : std::move(spare.mapped());
    }
    return {upstream.get(), [this, id = server.id, upstream](Upstream*) {
              if (spares_.count(id) >= kMaxSparesPerServer) upstream->Break();
              if (!upstream->broken()) spares_.emplace(id, upstream);
            }};
  }

 private:
  using Pointer = std::shared_ptr<SocketUpstream>;

  Pointer Connect(const ServerInfo& server) {
    const auto is_broken = [](const auto& entry) { return entry.second->broken(); };
    std::erase_if(shared_, is_broken);
    std::erase_if(spares_, is_broken);
    auto upstream = std::make_shared<SocketUpstream>(io_, *this, is_silent_, server.id);
    upstream->Connect(server.resp_address);
    return upstream;
  }

  asio::io_context& io_;
  const MapSource map_;
  const SilenceSource is_silent_;
  std::map<ServerId, Pointer> shared_;
  std::multimap<ServerId, Pointer> spares_;
};

}  // namespace

std::unique_ptr<Network> NewSocketNetwork(asio::io_context& io, MapSource map,
                                          SilenceSource is_silent) {
  return std::make_unique<SocketNetwork>(io, std::move(map), std::move(is_silent));
}

}  // namespace thermos::redis

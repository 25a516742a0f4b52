#include "master/resp/socket_network.h"

#include <asio/connect.hpp>
#include <asio/post.hpp>
#include <deque>
#include <map>
#include <string>
#include <utility>
#include <vector>

#include "common/process/address.h"
#include "common/resp/reply_reader.h"
#include "common/resp/reply_writer.h"
#include "common/resp_server/socket.h"

namespace thermos::resp {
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
  SocketUpstream(asio::io_context& io, Network& network, ServerId server)
      : network_(network), server_(server), socket_(io), resolver_(io), timer_(io) {}

  void Connect(const std::string& address) {
    const HostPort target = ParseHostPort(address).value_or(HostPort{});
    resolver_.async_resolve(
        target.host, std::to_string(target.port), Tcp::resolver::numeric_service,
        [self = shared_from_this()](asio::error_code error, const auto& endpoints) {
          if (error || self->broken_) return self->Break();
          asio::async_connect(self->socket_, endpoints,
                              [self](asio::error_code failure, const Tcp::endpoint&) {
                                failure || self->broken_ ? self->Break() : self->Greet();
                              });
        });
  }

  void Send(std::string_view requests, size_t count, Caller& caller, size_t tag) override {
    if (pending_.empty()) heard_at_ = network_.Now();
    unsent_.Append(requests);
    queued_bytes_ += requests.size();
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
    const uint64_t sent_bytes = queued_bytes_ - unsent_.size();
    for (const Pending& lost : std::exchange(pending_, {})) {
      lost.caller->OnLost(lost.tag, lost.end <= sent_bytes);
    }
  }

 private:
  struct Pending {
    Caller* caller = nullptr;
    size_t tag = 0;
    size_t replies = 0;  // Still to come.
    uint64_t end = 0;    // Of its requests, among all bytes ever queued.
  };

  // Nothing else is sent before the answer, so a stranger at this address never sees a request.
  void Greet() {
    Tune(socket_);
    ByteBuffer greeting;
    const std::string cluster = std::to_string(Raw(network_.map()->cluster_id));
    ReplyWriter(greeting, Protocol::kResp2).Bulks({{"CLUSTER", "PROXY", cluster}});
    SendQueue().Send(socket_, greeting.view()) ? AwaitReplies() : Break();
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
      ReadSome(self->socket_, self->input_) && self->TakeReplies() ? self->AwaitReplies()
                                                                   : self->Break();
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
      if (!greeted_) {
        if (reply != "+OK\r\n") return false;
        greeted_ = true;
        Flush();
      } else if (pending_.empty()) {
        return false;
      } else if (--pending_.front().replies == 0) {
        const Pending answered = pending_.front();
        pending_.pop_front();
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
      if (!self->pending_.empty()) self->Hopeless() ? self->Break() : self->KeepChecking();
    });
  }

  bool Hopeless() const {
    const std::shared_ptr<const ClusterMap> map = network_.map();
    const ServerInfo* const server = map->FindServer(server_);
    return server == nullptr || !server->alive ||
           network_.Now() - heard_at_ > (greeted_ ? kSilenceTimeout : kConnectTimeout);
  }

  Network& network_;
  const ServerId server_;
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
};

class SocketNetwork final : public Network {
 public:
  SocketNetwork(asio::io_context& io, MapSource map) : io_(io), map_(std::move(map)) {}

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
    auto upstream = std::make_shared<SocketUpstream>(io_, *this, server.id);
    upstream->Connect(server.resp_address);
    return upstream;
  }

  asio::io_context& io_;
  const MapSource map_;
  std::map<ServerId, Pointer> shared_;
  std::multimap<ServerId, Pointer> spares_;
};

}  // namespace

std::unique_ptr<Network> NewSocketNetwork(asio::io_context& io, MapSource map) {
  return std::make_unique<SocketNetwork>(io, std::move(map));
}

}  // namespace thermos::resp

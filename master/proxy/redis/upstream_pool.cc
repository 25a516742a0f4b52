#include "master/proxy/redis/upstream_pool.h"

#include <glog/logging.h>

#include <deque>
#include <map>
#include <optional>
#include <string>
#include <utility>

#include "common/base/resend.h"
#include "common/process/quote.h"
#include "common/resp/client.h"
#include "common/security/identity.h"

namespace thermos::redis {
namespace {

// How soon a connection notices that the map has given up its server.
constexpr Duration kCheckInterval = std::chrono::milliseconds(50);
constexpr Duration kConnectTimeout = std::chrono::seconds(2);
// A cacheserver answers within ten seconds, if only with an error.
constexpr Duration kSilenceTimeout = std::chrono::seconds(12);

// Spares most WATCHes and SCANs a new connection.
constexpr size_t kMaxSparesPerServer = 16;

// It sends nothing of its callers' before the server has answered its greeting, so that a stranger
// at the address never sees a request.
class UpstreamConnection final : public Upstream,
                                 public std::enable_shared_from_this<UpstreamConnection> {
 public:
  UpstreamConnection(net::Scheduler& scheduler, Network& network, const SilenceSource& is_silent,
                     const ServerInfo& server, std::unique_ptr<net::Stream> stream)
      : scheduler_(scheduler),
        network_(network),
        is_silent_(is_silent),
        server_(server.id),
        address_(server.resp_address),
        client_(std::in_place, std::move(stream)) {
    client_->stream().set_handler([this] { TakeReplies(); });
    greetings_unanswered_ = QueueLogin() + 1;
    QueueIntroduction();
    client_->Flush();
  }

  void Send(std::string_view requests, size_t count, Caller& caller, size_t tag) override {
    if (pending_.empty()) heard_at_ = scheduler_.Now();
    const size_t before = client_->requests().size();
    if (greeted() && !flush_is_due_) count += QueueLogin();
    // The server lets nothing overtake a request that it has refused, until it is told to. No reply
    // is read while a forwarder sends, so this never falls between the pieces of one attempt.
    if (std::exchange(refused_, false)) {
      QueueIntroduction();
      ++count;
    }
    client_->requests().Append(requests);
    queued_bytes_ += client_->requests().size() - before;
    pending_.push_back({&caller, tag, count, queued_bytes_});
    if (!timer_.pending()) timer_.RingWithin(kCheckInterval);
    if (!greeted() || std::exchange(flush_is_due_, true)) return;
    // What this loop's other clients have ready by now joins the same write.
    scheduler_.Defer([self = shared_from_this()] { self->Flush(); });
  }

  bool broken() const override { return !client_; }

 private:
  struct Pending {
    Caller* caller = nullptr;
    size_t tag = 0;
    size_t replies = 0;  // Still to come.
    uint64_t end = 0;    // Of its requests, among all bytes that callers ever queued.
  };

  bool greeted() const { return greetings_unanswered_ == 0; }

  // Queues AUTH if this server's token is not the one that it last showed here, so a connection
  // outlives the token that it was opened with. Returns the number of requests.
  size_t QueueLogin() {
    const auto& token = security::ThisServer().identity.token;
    if (token == nullptr) return 0;
    const std::string shown = std::exchange(shown_token_, token());
    if (shown == shown_token_) return 0;
    client_->Queue({{"AUTH", "default", shown_token_}});
    return 1;
  }

  void QueueIntroduction() {
    client_->Queue({{"CLUSTER", "PROXY", std::to_string(Raw(network_.map()->cluster_id))}});
  }

  void Flush() {
    flush_is_due_ = false;
    if (broken()) return;
    client_->Flush();
    if (!client_->stream().failure().ok()) TakeReplies();
  }

  void TakeReplies() {
    const std::shared_ptr<UpstreamConnection> self = shared_from_this();
    if (client_->stream().readable()) heard_at_ = scheduler_.Now();
    while (const std::optional<std::string_view> reply = client_->NextReply()) {
      if (!Take(*reply)) return Break();
    }
    const absl::Status& failure = client_->failure();
    if (failure.ok()) return;
    if (!client_->stream().open() && !absl::IsNotFound(failure))
      NoteRefusal(std::string(failure.message()));
    Break();
  }

  // False if the server has said something that it should not.
  bool Take(std::string_view reply) {
    if (reply.starts_with("-NOAUTH ") || reply.starts_with("-WRONGPASS ")) {
      NoteRefusal("it does not accept this master's token");
      return false;
    }
    if (!greeted()) {
      if (reply != "+OK\r\n") return false;
      if (--greetings_unanswered_ == 0) client_->Flush();
    } else if (pending_.empty()) {
      return false;
    } else if (--pending_.front().replies == 0) {
      const Pending answered = pending_.front();
      pending_.pop_front();
      refused_ |= AsksToBeSentAgain(reply);
      answered.caller->OnReply(answered.tag, reply);
    }
    return true;
  }

  // Clients hear only that the primary cannot be reached.
  void NoteRefusal(std::string_view why) const {
    LOG_EVERY_T(WARNING, 60) << "cannot forward to the Redis port " << address_ << ": "
                             << Quote(why);
  }

  void Break() {
    const uint64_t sent_bytes = greeted() ? queued_bytes_ - client_->unsent_bytes() : 0;
    client_.reset();
    LosePending(sent_bytes);
  }

  void LosePending(uint64_t sent_bytes) {
    for (const Pending& lost : std::exchange(pending_, {})) {
      lost.caller->OnLost(lost.tag, lost.end <= sent_bytes);
    }
  }

  // A server that is paused or cut off never closes its connections.
  void Check() {
    if (pending_.empty()) return;
    const std::shared_ptr<UpstreamConnection> self = shared_from_this();
    if (Hopeless()) return Break();
    // Requests do not wait here for long, where nobody would see that their clients have gone.
    if (!greeted() && scheduler_.Now() - heard_at_ >= kPassingDelay) {
      client_->requests().Clear();
      return LosePending(/*sent_bytes=*/0);
    }
    timer_.RingWithin(kCheckInterval);
  }

  bool Hopeless() const {
    const std::shared_ptr<const ClusterMap> map = network_.map();
    const ServerInfo* const server = map->FindServer(server_);
    if (server == nullptr || !server->alive) return true;
    if (!greeted()) return scheduler_.Now() - made_at_ > kConnectTimeout;
    const Duration quiet = scheduler_.Now() - heard_at_;
    return quiet > kSilenceTimeout || (quiet >= kSilenceLimit && is_silent_(server_));
  }

  net::Scheduler& scheduler_;
  Network& network_;
  const SilenceSource& is_silent_;
  const ServerId server_;
  const std::string address_;
  const Instant made_at_ = scheduler_.Now();
  std::optional<resp::Client> client_;  // Empty once it has broken.
  net::Timer timer_{scheduler_, [this] { Check(); }};
  std::string shown_token_;
  size_t greetings_unanswered_ = 0;
  uint64_t queued_bytes_ = 0;
  std::deque<Pending> pending_;
  Instant heard_at_;
  bool flush_is_due_ = false;
  bool refused_ = false;  // The server has refused a request since the last introduction.
};

class UpstreamPool final : public Network {
 public:
  UpstreamPool(net::Scheduler& scheduler, net::Dialer dial, MapSource map, SilenceSource is_silent)
      : scheduler_(scheduler),
        dial_(std::move(dial)),
        map_(std::move(map)),
        is_silent_(std::move(is_silent)) {}

  std::shared_ptr<const ClusterMap> map() override { return map_(); }
  Instant Now() override { return scheduler_.Now(); }
  void After(Duration delay, std::function<void()> action) override {
    scheduler_.At(Now() + delay, std::move(action));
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
              if (!upstream->broken() && spares_.count(id) < kMaxSparesPerServer) {
                spares_.emplace(id, upstream);
              }
            }};
  }

 private:
  using Pointer = std::shared_ptr<UpstreamConnection>;

  Pointer Connect(const ServerInfo& server) {
    const auto is_broken = [](const auto& entry) { return entry.second->broken(); };
    std::erase_if(shared_, is_broken);
    std::erase_if(spares_, is_broken);
    return std::make_shared<UpstreamConnection>(scheduler_, *this, is_silent_, server,
                                                dial_(server.resp_address));
  }

  net::Scheduler& scheduler_;
  const net::Dialer dial_;
  const MapSource map_;
  const SilenceSource is_silent_;
  std::map<ServerId, Pointer> shared_;
  std::multimap<ServerId, Pointer> spares_;
};

}  // namespace

std::unique_ptr<Network> NewUpstreamPool(net::Scheduler& scheduler, net::Dialer dial, MapSource map,
                                         SilenceSource is_silent) {
  return std::make_unique<UpstreamPool>(scheduler, std::move(dial), std::move(map),
                                        std::move(is_silent));
}

}  // namespace thermos::redis

#include "master/proxy/redis/upstream_pool.h"

#include <glog/logging.h>

#include <deque>
#include <map>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/container/flat_hash_set.h"
#include "common/base/quote.h"
#include "common/base/resend.h"
#include "common/resp/client.h"
#include "common/security/identity.h"
#include "master/proxy/redis/leader_probe.h"

namespace thermos::redis {
namespace {

// How soon a connection notices that the map has given up its server.
constexpr Duration kCheckInterval = std::chrono::milliseconds(50);
constexpr Duration kConnectTimeout = std::chrono::seconds(2);
// A cacheserver answers within ten seconds, if only with an error.
constexpr Duration kSilenceTimeout = std::chrono::seconds(12);

// Each step across partitions has a connection to itself while it runs.
constexpr size_t kMaxSparesPerServer = 256;
// Past this, a server is told to drop the scripts that it keeps for a connection.
constexpr size_t kMaxProvidedBytes = kMiB;
// The leader's connections are kept under this id.
constexpr ServerId kLeader = ServerId::kNone;

// What the connections of a pool know of the cluster.
struct Sources {
  MapSource map;
  SilenceSource is_silent;
  LeaderSource leader;
};

// It sends nothing of its callers' before the server has answered its greeting, so that a stranger
// at the address never sees a request.
class UpstreamConnection final : public Upstream,
                                 public std::enable_shared_from_this<UpstreamConnection> {
 public:
  UpstreamConnection(net::Scheduler& scheduler, const Sources& sources, ServerId server,
                     std::string address, std::unique_ptr<net::Stream> stream)
      : scheduler_(scheduler),
        sources_(sources),
        server_(server),
        address_(std::move(address)),
        client_(std::in_place, std::move(stream)) {
    client_->stream().set_handler([this] { TakeReplies(); });
    greetings_unanswered_ = QueueLogin() + 1;
    client_->Queue({{"CLUSTER", "PROXY", std::to_string(Raw(sources_.map()->cluster_id))}});
    client_->Flush();
  }

  // The server lets nothing overtake a request that it has refused, until it is told to. By then
  // all that was sent for the slot has come back: RequestOrder sees to that.
  void Send(Slot slot, std::string_view requests, size_t count, Caller& caller,
            size_t tag) override {
    if (!refused_slots_.empty() && refused_slots_.erase(slot) > 0) {
      Tell({{"CLUSTER", "RESUME", std::to_string(Raw(slot))}});
    }
    Queue(requests, {&caller, tag, slot, count});
  }

  void SetProtocol(resp::Protocol protocol) override {
    if (std::exchange(protocol_, protocol) == protocol) return;
    Tell({{"CLUSTER", "RESP", protocol == resp::Protocol::kResp3 ? "3" : "2"}});
  }

  void SetDatabase(Space database) override {
    if (std::exchange(database_, database) != database)
      Tell({{"CLUSTER", "DB", std::to_string(Raw(database))}});
  }

  void SetOrigin(const std::shared_ptr<const Origin>& origin) override {
    if (origin_ == origin) return;
    origin_ = origin;
    Tell({{"CLUSTER", "CLIENT", origin->address, origin->name}});
  }

  void Provide(std::span<const std::shared_ptr<const Script>> scripts) override {
    if (provided_bytes_ > kMaxProvidedBytes) {
      Tell({{"CLUSTER", "SCRIPT"}});
      ForgetScripts();
    }
    for (const std::shared_ptr<const Script>& script : scripts) {
      if (!provided_.insert(script->sha).second) continue;
      provided_bytes_ += script->held_bytes();
      Tell({{"CLUSTER", "SCRIPT", script->text}});
    }
  }

  void Tell(resp::Args request) override {
    ByteBuffer encoded;
    resp::ReplyWriter(encoded, resp::Protocol::kResp2).Bulks(request);
    Queue(encoded.view(), {.replies = 1});
  }

  void Close() override {
    const std::shared_ptr<UpstreamConnection> self = shared_from_this();
    if (!broken()) Break();
  }

  const std::string& address() const { return address_; }
  void set_listener(Listener& listener) { listener_ = &listener; }
  bool greeted() const { return greetings_unanswered_ == 0; }
  bool broken() const override { return !client_; }

 private:
  struct Pending {
    Caller* caller = nullptr;  // Null if nobody needs the reply.
    size_t tag = 0;
    Slot slot{};
    size_t replies = 0;  // Still to come.
    uint64_t end = 0;    // Of its requests, among all bytes that callers ever queued.
  };

  void ForgetScripts() {
    provided_.clear();
    provided_bytes_ = 0;
  }

  void Queue(std::string_view requests, Pending pending) {
    if (pending_.empty()) heard_at_ = scheduler_.Now();
    const size_t before = client_->requests().size();
    if (greeted() && !flush_is_due_) pending.replies += QueueLogin();
    client_->requests().Append(requests);
    pending.end = queued_bytes_ += client_->requests().size() - before;
    pending_.push_back(pending);
    if (!timer_.pending()) timer_.RingWithin(kCheckInterval);
    if (!greeted() || std::exchange(flush_is_due_, true)) return;
    // What other clients have ready by now joins the same write.
    scheduler_.Defer([self = shared_from_this()] { self->Flush(); });
  }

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
    } else if (listener_ != nullptr && reply.starts_with('>')) {
      listener_->OnPush(reply);
    } else if (pending_.empty()) {
      return false;
    } else if (--pending_.front().replies == 0) {
      const Pending answered = pending_.front();
      pending_.pop_front();
      if (answered.caller == nullptr) return true;
      if (AsksToBeSentAgain(reply)) refused_slots_.insert(answered.slot);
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
    if (listener_ != nullptr) listener_->OnBroken(server_);
  }

  void LosePending(uint64_t sent_bytes) {
    for (const Pending& lost : std::exchange(pending_, {})) {
      if (lost.caller != nullptr) lost.caller->OnLost(lost.tag, lost.end <= sent_bytes);
    }
  }

  // A server that is paused or cut off never closes its connections.
  void Check() {
    if (pending_.empty()) return;
    const std::shared_ptr<UpstreamConnection> self = shared_from_this();
    if (ShouldBreak()) return Break();
    // Requests do not wait here for long, where nobody would see that their clients have gone.
    if (!greeted() && scheduler_.Now() - heard_at_ >= kPassingDelay) {
      client_->requests().Clear();
      protocol_ = resp::Protocol::kResp2;
      database_ = {};
      origin_ = nullptr;
      ForgetScripts();
      return LosePending(/*sent_bytes=*/0);
    }
    timer_.RingWithin(kCheckInterval);
  }

  bool ShouldBreak() const {
    const std::shared_ptr<const ClusterMap> map = sources_.map();
    const ServerInfo* const server = map->FindServer(server_);
    if (server_ == kLeader ? sources_.leader() != address_ : server == nullptr || !server->alive) {
      return true;
    }
    if (!greeted()) return scheduler_.Now() - made_at_ > kConnectTimeout;
    const Duration quiet = scheduler_.Now() - heard_at_;
    return quiet > kSilenceTimeout || (quiet >= kSilenceLimit && sources_.is_silent(server_));
  }

  net::Scheduler& scheduler_;
  const Sources& sources_;
  const ServerId server_;
  const std::string address_;
  const Instant made_at_ = scheduler_.Now();
  std::optional<resp::Client> client_;  // Empty once it has broken.
  net::Timer timer_{scheduler_, [this] { Check(); }};
  std::string shown_token_;
  resp::Protocol protocol_ = resp::Protocol::kResp2;
  Space database_{};
  std::shared_ptr<const Origin> origin_;
  absl::flat_hash_set<std::string> provided_;  // The shas of the scripts that the server keeps.
  size_t provided_bytes_ = 0;
  Listener* listener_ = nullptr;
  size_t greetings_unanswered_ = 0;
  uint64_t queued_bytes_ = 0;
  std::deque<Pending> pending_;
  Instant heard_at_;
  bool flush_is_due_ = false;
  absl::flat_hash_set<Slot> refused_slots_;  // Those that the server has not been told to resume.
};

class UpstreamPool final : public Upstreams {
 public:
  UpstreamPool(net::Scheduler& scheduler, net::Dialer dial, Sources sources)
      : scheduler_(scheduler), dial_(std::move(dial)), sources_(std::move(sources)) {
    sources_.is_silent = [this, is_silent = sources_.is_silent](ServerId server) {
      return server == kLeader ? !leader_probe_.Answers(sources_.leader()) : is_silent(server);
    };
  }

  std::shared_ptr<const ClusterMap> map() override { return sources_.map(); }

  Upstream& Shared(const ServerInfo& server) override {
    if (Upstream* const found = FindShared(server.id)) return *found;
    Pointer upstream = Connect(server.id, server.resp_address);
    return *shared_.emplace(server.id, std::move(upstream)).first->second;
  }

  Upstream& ForSignals(const ServerInfo& server, Upstream::Listener& listener) override {
    if (Upstream* const found = FindForSignals(server.id)) return *found;
    Pointer upstream = Connect(server.id, server.resp_address);
    upstream->set_listener(listener);
    return *(for_signals_[server.id] = std::move(upstream));
  }

  Upstream* FindShared(ServerId server) override { return FindIn(shared_, server); }
  Upstream* FindForSignals(ServerId server) override { return FindIn(for_signals_, server); }

  std::shared_ptr<Upstream> Borrow(const ServerInfo& server) override {
    return Borrow(server.id, server.resp_address);
  }

  std::shared_ptr<Upstream> BorrowLeader() override {
    const std::string address = sources_.leader();
    if (address.empty() || sources_.map() == nullptr) return nullptr;
    if (leader_probe_.Answers(address)) return Borrow(kLeader, address);
    spares_.erase(kLeader);
    return nullptr;
  }

 private:
  using Pointer = std::shared_ptr<UpstreamConnection>;

  static Upstream* FindIn(const std::map<ServerId, Pointer>& upstreams, ServerId server) {
    const auto found = upstreams.find(server);
    return found != upstreams.end() && !found->second->broken() ? found->second.get() : nullptr;
  }

  std::shared_ptr<Upstream> Borrow(ServerId server, const std::string& address) {
    Pointer upstream;
    while (upstream == nullptr || upstream->broken() || upstream->address() != address) {
      std::vector<Pointer>& spares = spares_[server];
      if (spares.empty()) {
        upstream = Connect(server, address);
      } else {
        upstream = std::move(spares.back());
        spares.pop_back();
      }
    }
    return {upstream.get(), [this, server, upstream](Upstream*) { TakeBack(server, upstream); }};
  }

  void TakeBack(ServerId server, const Pointer& upstream) {
    if (!upstream->broken() && spares_[server].size() < kMaxSparesPerServer) {
      spares_[server].push_back(upstream);
    }
  }

  Pointer Connect(ServerId server, const std::string& address) {
    const std::shared_ptr<const ClusterMap> map = sources_.map();
    std::erase_if(shared_, [](const auto& entry) { return entry.second->broken(); });
    const auto is_gone = [&map](const auto& entry) {
      const ServerInfo* const listed = map->FindServer(entry.first);
      return entry.first != kLeader && (listed == nullptr || !listed->alive);
    };
    std::erase_if(spares_, is_gone);
    std::erase_if(for_signals_, is_gone);
    return std::make_shared<UpstreamConnection>(scheduler_, sources_, server, address,
                                                dial_(address));
  }

  net::Scheduler& scheduler_;
  const net::Dialer dial_;
  Sources sources_;
  std::map<ServerId, Pointer> shared_;
  std::map<ServerId, Pointer> for_signals_;
  std::map<ServerId, std::vector<Pointer>> spares_;
  LeaderProbe leader_probe_{scheduler_, sources_.leader, [this](const std::string& address) {
                              return Connect(kLeader, address);
                            }};
};

}  // namespace

std::unique_ptr<Upstreams> NewUpstreamPool(net::Scheduler& scheduler, net::Dialer dial,
                                           MapSource map, SilenceSource is_silent,
                                           LeaderSource leader) {
  return std::make_unique<UpstreamPool>(
      scheduler, std::move(dial), Sources{std::move(map), std::move(is_silent), std::move(leader)});
}

}  // namespace thermos::redis

#include "cacheserver/server/peer_streams.h"

#include <glog/logging.h>

#include <tuple>
#include <utility>

#include "common/base/quote.h"

namespace thermos {
namespace {

// By Lane.
constexpr const char* kPeerPaths[] = {"/thermos.internal.Peer/Log", "/thermos.internal.Peer/Copy",
                                      "/thermos.internal.Peer/Lease",
                                      "/thermos.internal.Peer/Step"};
// Between two attempts to reach a peer: several fit into a lease.
constexpr Duration kReconnectInterval = std::chrono::milliseconds(100);
// No further message is taken while this much waits, so what gathers meanwhile leaves as one.
constexpr size_t kMaxUnsentBytes = 128 * kKiB;

// Clears a message, but keeps the parts of an ordinary one of the log lane.
void Recycle(internal::PeerMessage& message) {
  std::unique_ptr<internal::LogTraffic> log(message.release_log());
  std::unique_ptr<internal::MemoryNews> memory(message.release_memory());
  message.Clear();
  if (log == nullptr || memory == nullptr || log->pieces().size() > kLogBytesPerMessage) return;
  log->Clear();
  memory->Clear();
  message.set_allocated_log(log.release());
  message.set_allocated_memory(memory.release());
}

}  // namespace

// Either end of a stream. It may use its PeerStreams and their endpoint only once it is on their
// loop.
class PeerStreams::PeerCall final : public rpc::Call {
 public:
  using Owner = std::function<PeerStreams&(const PeerStreamId&)>;

  // The end that opens the stream.
  PeerCall(PeerStreams& streams, const PeerStreamId& id)
      : Call(kPeerLimits), node_(streams.node_), streams_(&streams), id_(id) {}
  // The end that accepts it.
  PeerCall(const Node& node, const Owner& owner, Lane lane)
      : Call(kPeerLimits), node_(node), owner_(&owner), id_{.lane = lane} {}

  void Greet() {
    internal::PeerMessage greeting;
    node_.WriteGreeting(id_, greeting);
    Send(greeting);
  }

  void SendNews() {
    if (!greeted_ || streams_ == nullptr || closed()) return;
    internal::PeerMessage& message = streams_->outgoing_;
    for (is_full_ = false; !is_full_; is_full_ = unsent_bytes() >= kMaxUnsentBytes) {
      if (!streams_->endpoint_.TakePeerMessage(id_, message)) return;
      Send(message);
      Recycle(message);
    }
  }

  // Nothing more of it reaches the endpoint.
  void Abandon() {
    streams_ = nullptr;
    Cancel();
  }

 private:
  bool only_receives() const { return owner_ != nullptr && id_.lane == Lane::kStep; }

  void OnMessage(ByteBuffer& bytes) override {
    if (!greeted_) return OnGreeting(bytes);
    if (streams_ == nullptr) return;
    internal::PeerMessage& message = streams_->incoming_;
    if (Parse(bytes, message)) End(streams_->endpoint_.OnPeerMessage(id_, message));
    Recycle(message);
  }

  void OnGreeting(const ByteBuffer& bytes) {
    internal::PeerMessage greeting;
    if (!Parse(bytes, greeting)) return;
    if (absl::Status fits = node_.CheckGreeting(greeting); !fits.ok()) return End(std::move(fits));
    greeted_ = true;
    if (owner_ == nullptr) return SendNews();
    id_.route = {ServerId{greeting.from()}, greeting.greeting().residue()};
    PeerStreams& streams = (*owner_)(id_);
    MoveTo(streams.loop_, [this, &streams] {
      streams_ = &streams;
      if (only_receives()) return Greet();
      streams.Adopt(id_, std::static_pointer_cast<PeerCall>(shared_from_this()));
      Greet();
      SendNews();
    });
  }

  void End(absl::Status why) {
    if (!why.ok()) Abort(std::move(why));
  }

  void OnSent() override {
    if (is_full_ && unsent_bytes() < kMaxUnsentBytes) SendNews();
  }
  void OnReadsDone() override { Finish(absl::OkStatus()); }

  void OnClosed(const absl::Status& status) override {
    // The other causes are ordinary while servers come and go.
    if (absl::IsUnauthenticated(status) || absl::IsPermissionDenied(status) ||
        absl::IsUnimplemented(status)) {
      LOG_EVERY_T(WARNING, 60) << "a peer refuses this server: "
                               << Quote(std::string(status.message()));
    }
    VLOG(1) << "a stream to server " << id_.route.peer << " has ended: " << status;
    if (streams_ != nullptr && !only_receives()) std::exchange(streams_, nullptr)->Forget(id_);
  }

  const Node& node_;
  const Owner* owner_ = nullptr;
  PeerStreams* streams_ = nullptr;
  PeerStreamId id_;
  bool greeted_ = false;  // By the other end.
  bool is_full_ = false;  // The endpoint may have more.
};

PeerStreams::~PeerStreams() = default;

void PeerStreams::AddService(rpc::Server& server, const Node& node,
                             const std::function<PeerStreams&(const PeerStreamId&)>& owner) {
  for (const Lane lane : {Lane::kLog, Lane::kBulk, Lane::kLease, Lane::kStep}) {
    server.Add(kPeerPaths[Raw(lane)], [&node, owner, lane](size_t /*loop*/) {
      return std::make_shared<PeerCall>(node, owner, lane);
    });
  }
}

void PeerStreams::Follow() {
  const std::map<PeerStreamId, std::string> needed = endpoint_.Streams();
  for (const auto& [id, stream] : streams_) {
    if (stream.connection != nullptr && !needed.contains(id)) stream.call->Cancel();
  }
  for (const auto& [id, address] : needed) {
    const ServerInfo& self = node_.self();
    const bool dials = id.lane == Lane::kStep ||
                       std::tie(address, id.route.peer) > std::tie(self.peer_address, self.id);
    if (!dials || streams_.contains(id)) continue;
    const auto call = std::make_shared<PeerCall>(*this, id);
    streams_[id] = {call, rpc::Connection::Dial(loop_, address, kPeerPaths[Raw(id.lane)], call)};
    call->Greet();
  }
}

// The peer has seen the old stream break, though this end may not have.
void PeerStreams::Adopt(const PeerStreamId& id, std::shared_ptr<PeerCall> call) {
  Stream& stream = streams_[id];
  if (stream.call != nullptr) stream.call->Abandon();
  stream = {std::move(call)};
  endpoint_.OnStreamBroken(id);
}

void PeerStreams::Forget(const PeerStreamId& id) {
  streams_.erase(id);
  endpoint_.OnStreamBroken(id);
  reconnect_timer_.RingWithin(kReconnectInterval);
}

void PeerStreams::Wake(const PeerStreamId& id) {
  if (id.route.peer == node_.self().id) return loop_.Defer([this, id] { TalkToSelf(id); });
  if (const auto found = streams_.find(id); found != streams_.end()) {
    found->second.call->SendNews();
  } else if (id.lane == Lane::kStep && !reconnect_timer_.pending()) {
    Follow();
  }
}

void PeerStreams::WakeLeases() {
  for (const auto& [id, stream] : streams_) stream.call->SendNews();
  TalkToSelf({{node_.self().id}, Lane::kLease});
}

// In a swap a server follows its own log.
void PeerStreams::TalkToSelf(const PeerStreamId& id) {
  for (internal::PeerMessage message; endpoint_.TakePeerMessage(id, message); message.Clear()) {
    endpoint_.OnPeerMessage(id, message).IgnoreError();
  }
}

}  // namespace thermos

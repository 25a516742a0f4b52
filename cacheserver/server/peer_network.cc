#include "cacheserver/server/peer_network.h"

#include <glog/logging.h>

#include <atomic>

#include "client/channel/channel.h"
#include "thermos/internal/peer.pb.h"

namespace thermos {
namespace {

// By Lane.
constexpr rpc::Method<internal::PeerMessage, internal::Nothing> kSend[] = {
    {"/thermos.internal.Peer/SendLog"},
    {"/thermos.internal.Peer/SendBulk"},
    {"/thermos.internal.Peer/SendLeases"}};

// Between two attempts to reach a peer: several fit into a lease.
constexpr Duration kReconnectInterval = std::chrono::milliseconds(100);

class Receiver final : public rpc::Stream<internal::PeerMessage, internal::Nothing> {
 public:
  explicit Receiver(Node& node) : node_(node) {}

 private:
  void OnMessage(internal::PeerMessage&& message) override {
    if (refused_) return;
    absl::Status status = node_.OnPeerMessage(message);
    if (status.ok()) return;
    refused_ = true;
    Finish(std::move(status));
  }
  bool NextMessage(internal::Nothing& /*message*/) override { return false; }
  void OnClosed(const absl::Status& /*status*/) override {}

  Node& node_;
  bool refused_ = false;
};

}  // namespace

class PeerNetwork::Sender final : public rpc::Stream<internal::Nothing, internal::PeerMessage> {
 public:
  Sender(Node& node, LogShortcuts& shortcuts, Route route)
      : node_(node), shortcuts_(shortcuts), route_(std::move(route)) {}

  bool DueToBeReplaced() const {
    return closed_ && SystemClock().Now() - made_at_ >= kReconnectInterval;
  }

 private:
  void OnMessage(internal::Nothing&& /*message*/) override {}
  bool NextMessage(internal::PeerMessage& message) override {
    const auto [peer, lane] = route_;
    return lane == Lane::kLog ? shortcuts_.TakeForStream(peer, message)
                              : node_.TakePeerMessage(peer, lane, message);
  }
  void OnClosed(const absl::Status& status) override {
    VLOG(1) << "the stream to server " << route_.first << " has ended: " << status;
    node_.OnStreamBroken(route_.first, route_.second);
    closed_ = true;
  }

  Node& node_;
  LogShortcuts& shortcuts_;
  const Route route_;
  const Instant made_at_ = SystemClock().Now();
  std::atomic<bool> closed_ = false;
};

PeerNetwork::PeerNetwork(Node& node, rpc::Server& server, int threads)
    : node_(node),
      loop_("peer-out", 1),
      lease_loop_("lease-out", 1),
      shortcuts_(node, [this](ServerId peer) { Wake(peer, Lane::kLog); }) {
  const auto receive = [&node] { return std::make_shared<Receiver>(node); };
  server.AddStream(kSend[Raw(Lane::kLog)], receive, server.AddLoop("log", threads));
  server.AddStream(kSend[Raw(Lane::kBulk)], receive, server.AddLoop("bulk", 1));
  server.AddStream(kSend[Raw(Lane::kLease)], receive, server.AddLoop("lease", 1));
}

PeerNetwork::~PeerNetwork() = default;

void PeerNetwork::Wake(ServerId peer, Lane lane) {
  if (lane == Lane::kLog && shortcuts_.Send(peer)) return;
  std::shared_ptr<Sender> sender;
  {
    const std::lock_guard lock(mutex_);
    if (const auto found = senders_.find({peer, lane}); found != senders_.end()) {
      sender = found->second;
    }
  }
  if (sender) sender->Wake();
}

void PeerNetwork::Stop() {
  shortcuts_.Stop();
  loop_.Stop();
  lease_loop_.Stop();
}

void PeerNetwork::Tick() {
  if (std::shared_ptr<const ClusterMap> map = node_.map(); map != map_) {
    map_ = std::move(map);
    addresses_.clear();
    const std::vector<ServerInfo> peers = node_.Peers();
    for (const ServerInfo& peer : peers) addresses_[peer.id] = peer.address;
    shortcuts_.Follow(peers);
  }

  for (auto each = senders_.begin(); each != senders_.end();) {
    const bool needed = addresses_.contains(each->first.first);
    if (!needed) each->second->Cancel();
    if (each->second->DueToBeReplaced()) {
      const std::lock_guard lock(mutex_);
      each = senders_.erase(each);
    } else {
      ++each;
    }
  }

  for (const auto& [peer, address] : addresses_) {
    for (const Lane lane : kLanes) {
      if (senders_.contains({peer, lane})) continue;
      const auto sender = std::make_shared<Sender>(node_, shortcuts_, Route{peer, lane});
      {
        const std::lock_guard lock(mutex_);
        senders_[{peer, lane}] = sender;
      }
      rpc::Channel(address).Open(lane == Lane::kLease ? lease_loop_ : loop_, kSend[Raw(lane)],
                                 sender);
    }
  }
}

}  // namespace thermos

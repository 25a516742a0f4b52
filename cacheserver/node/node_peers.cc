// What a node says to its peers around the body of any message, and on the lease lane.

#include "cacheserver/node/node.h"
#include "common/base/protocol.h"
#include "common/map/map_codec.h"
#include "thermos/internal/peer.pb.h"

namespace thermos {

void Node::WriteAddress(ServerId to, internal::PeerMessage& message) const {
  if (state() != nullptr) message.set_cluster_id(Raw(state()->shape().cluster_id));
  message.set_from(Raw(self().id));
  message.set_to(Raw(to));
}

void Node::WriteGreeting(const PeerStreamId& stream, internal::PeerMessage& message) const {
  WriteAddress(stream.route.peer, message);
  message.mutable_greeting()->set_protocol(kProtocol);
  message.mutable_greeting()->set_residue(stream.route.residue);
}

absl::Status Node::CheckGreeting(const internal::PeerMessage& message) const {
  if (message.greeting().protocol() == kProtocol) return CheckAddressee(message);
  return absl::FailedPreconditionError(
      ExplainProtocols(self().name, kProtocol, "its peer", message.greeting().protocol()));
}

absl::Status Node::CheckAddressee(const internal::PeerMessage& message) const {
  if (ServerId{message.to()} == self().id) return CheckCluster(ClusterId{message.cluster_id()});
  return absl::FailedPreconditionError("another server has taken this address");
}

absl::Status Node::TakeEnvelope(const PeerStreamId& stream, const internal::PeerMessage& message) {
  if (absl::Status ours = CheckAddressee(message); !ours.ok()) return ours;
  if (ServerId{message.from()} != stream.route.peer) {
    return absl::FailedPreconditionError("the message is not from the server that greeted");
  }
  if (message.has_map()) {
    if (absl::Status applied = Apply(message.map()); !applied.ok()) return applied;
  }
  if (state() != nullptr && state()->map_version() >= message.map_version())
    return absl::OkStatus();
  return absl::FailedPreconditionError("the message came without the map that it assumes");
}

void Node::ApplyPeerState(Link& link, const internal::PeerMessage& message) {
  link.OnPeerHasMap(message.map_version());
  // A reused message may still have an empty `memory` field, which says nothing.
  if (message.has_bulk() || !message.has_memory()) return;
  const internal::MemoryNews& news = message.memory();
  link.memory().OnOffer({news.room_bytes(), news.attainable_bytes()});
  state()->memory.Want(news.wanted_bytes());
}

void Node::WriteEnvelope(Link& link, const ClusterMap& map, bool with_map,
                         internal::PeerMessage& message) const {
  WriteAddress(link.peer(), message);
  message.set_map_version(map.version);
  if (with_map) *message.mutable_map() = ToProto(map);
  if (message.has_bulk()) return;
  const MemoryOffer offer = state()->memory.offer();
  internal::MemoryNews& news = *message.mutable_memory();
  news.set_room_bytes(offer.room_bytes);
  news.set_attainable_bytes(offer.attainable_bytes);
  news.set_wanted_bytes(link.memory().demand().Take());
}

std::map<PeerStreamId, std::string> Node::Streams() {
  std::map<PeerStreamId, std::string> streams;
  if (state() == nullptr) return streams;
  const std::shared_ptr<const View> view = state()->view();
  for (const auto& [peer, link] : view->links) {
    streams[{{peer}, Lane::kLease}] = view->map->FindServer(peer)->peer_address;
  }
  return streams;
}

absl::Status Node::OnPeerMessage(const PeerStreamId& stream, internal::PeerMessage& message) {
  if (absl::Status taken = TakeEnvelope(stream, message); !taken.ok()) return taken;
  const std::shared_ptr<const View> view = state()->view();
  Link* const link = view->FindLink(stream.route.peer);
  if (link == nullptr) return absl::OkStatus();
  ApplyPeerState(*link, message);
  const Instant now = clock_.Now();
  const bool had_lapsed = link->lease().end() <= now;
  const internal::Leases& leases = message.leases();
  link->OnLeases(leases, message.map_version(), now, view->map->settings);
  link->lease().Accept(state()->applied_version());
  shell_.WakeLeases();
  const internal::EvictionNews& eviction = message.memory().eviction();
  link->memory().eviction().Receive(now, eviction);
  const bool only_news = !leases.has_asked_at_us() && !leases.has_grant();
  if (had_lapsed || only_news || eviction.sizes_size() > 0) WakeAllWork();
  return absl::OkStatus();
}

bool Node::TakePeerMessage(const PeerStreamId& stream, internal::PeerMessage& message) {
  if (state() == nullptr) return false;
  const std::shared_ptr<const View> view = state()->view();
  Link* const link = view->FindLink(stream.route.peer);
  const Instant now = clock_.Now();
  if (link == nullptr || !link->TakeLeases(now, *message.mutable_leases())) return false;
  message.mutable_leases()->set_leaving(leaving_);
  WriteEnvelope(*link, *view->map, link->LeaseStreamNeedsMap(view->map->version), message);
  link->memory().eviction().Compose(now, *message.mutable_memory()->mutable_eviction());
  return true;
}

void Node::OnStreamBroken(const PeerStreamId& stream) {
  if (state() == nullptr) return;
  const std::shared_ptr<const View> view = state()->view();
  if (Link* const link = view->FindLink(stream.route.peer)) link->OnLeaseStreamBroken();
}

}  // namespace thermos

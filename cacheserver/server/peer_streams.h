// The streams between a cacheserver and its peers, as gRPC calls on its event loops.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>

#include "cacheserver/node/node.h"
#include "common/rpc/server.h"
#include "thermos/internal/peer.pb.h"

namespace thermos {

// The streams of one endpoint, on the loop that runs it. Of two servers, the one whose peer address
// sorts first opens each stream, and opens it again when it breaks. Both write to it, so log one
// way and acknowledgements the other share their packets. For that loop alone.
class PeerStreams {
 public:
  PeerStreams(net::Loop& loop, const Node& node, PeerEndpoint& endpoint)
      : loop_(loop), node_(node), endpoint_(endpoint) {}
  ~PeerStreams();

  // Adds the Peer service. `owner` finds the PeerStreams that a stream belongs to, and may be
  // called on any loop.
  static void AddService(rpc::Server& server, const Node& node,
                         const std::function<PeerStreams&(const PeerStreamId&)>& owner);

  // Opens the streams that the endpoint now needs, and closes those that it needs no longer.
  void Follow();
  // Sends what the endpoint has, now or when the stream is free.
  void Wake(const PeerStreamId& id);
  // The same for all streams of the lease lane.
  void WakeLeases();

 private:
  class PeerCall;
  struct Stream {
    std::shared_ptr<PeerCall> call;
    std::shared_ptr<rpc::Connection> connection;  // If this server has opened it.
  };

  void Adopt(const PeerStreamId& id, std::shared_ptr<PeerCall> call);
  void Forget(const PeerStreamId& id);
  void TalkToSelf(const PeerStreamId& id);

  net::Loop& loop_;
  const Node& node_;
  PeerEndpoint& endpoint_;
  std::map<PeerStreamId, Stream> streams_;
  net::Timer reconnect_timer_{loop_, [this] { Follow(); }};
  // Used again for each message, which saves an allocation for each partition in it.
  internal::PeerMessage incoming_;
  internal::PeerMessage outgoing_;
};

}  // namespace thermos

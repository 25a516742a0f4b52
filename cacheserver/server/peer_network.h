// The streams between a cacheserver and its peers.
#pragma once

#include <map>
#include <memory>
#include <mutex>
#include <utility>

#include "cacheserver/node/node.h"
#include "cacheserver/server/log_shortcuts.h"
#include "client/channel/loop.h"
#include "common/rpc/server.h"

namespace thermos {

// Keeps a stream open to each peer on each lane, and hands the node what arrives on theirs.
// Thread-safe.
class PeerNetwork {
 public:
  // Adds the Peer service to `server`, with `threads` for the log lane.
  PeerNetwork(Node& node, rpc::Server& server, int threads);
  ~PeerNetwork();

  void Wake(ServerId peer, Lane lane);

  // Opens the streams that are missing and closes those no longer needed. One caller at a time.
  void Tick();

  // Closes the streams that this server opened. The node is not called for them afterwards.
  void Stop();

 private:
  class Sender;
  using Route = std::pair<ServerId, Lane>;

  Node& node_;
  rpc::Loop loop_;
  rpc::Loop lease_loop_;
  std::mutex mutex_;  // Tick alone changes senders_, and so reads it without this.
  std::map<Route, std::shared_ptr<Sender>> senders_;
  std::shared_ptr<const ClusterMap> map_;
  std::map<ServerId, std::string> addresses_;  // Of the peers in map_.
  LogShortcuts shortcuts_;
};

}  // namespace thermos

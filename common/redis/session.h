// What a server remembers about its clients from one request to the next.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <utility>

#include "absl/functional/function_ref.h"
#include "common/base/clock.h"
#include "common/base/ids.h"
#include "common/diagnostics/diagnostics.h"
#include "common/map/cluster_map.h"
#include "common/metrics/figures.h"
#include "common/net/client_memory.h"
#include "common/redis/pause_detector.h"
#include "common/redis/pubsub/subscriptions.h"
#include "common/redis/script.h"
#include "common/redis/syntax/codec.h"
#include "common/redis/transaction.h"
#include "common/redis/wait.h"
#include "common/security/tokens.h"

namespace thermos {
class Audience;
}  // namespace thermos

namespace thermos::redis {

class Monitor;

enum class PortKind {
  kPlain,        // A master's: one Redis that holds all keys.
  kClusterNode,  // A cacheserver's: a node of a Redis Cluster.
};

struct PortInfo {
  PortKind kind = PortKind::kPlain;
  uint16_t number = 0;
  size_t max_clients = 0;
  // Random, so that the ids of two servers' clients do not collide.
  uint64_t watch_ids_from = 0;
};

// A connection as CLIENT LIST shows it. Only the connection's thread changes it, except for
// `is_killed`. The strings and `wake` change only inside Port::Update.
struct ClientRecord {
  int64_t id = 0;
  std::string address;
  std::string local_address;
  Instant opened_at;
  std::string name;
  std::string library_name;
  std::string library_version;
  std::atomic<Protocol> protocol = Protocol::kResp2;
  std::atomic<Space> database{};
  std::atomic<Instant> active_at;
  std::atomic<int> queued_commands = -1;  // -1 outside a transaction.
  std::array<std::atomic<size_t>, Topic::kKinds> subscriptions{};
  std::atomic<size_t> input_bytes = 0;
  std::atomic<size_t> unsent_bytes = 0;
  std::atomic<bool> monitors = false;
  std::atomic<bool> is_peer = false;  // It is a master or a cacheserver.
  // Any thread may set `is_killed`, and then call `wake` so that the connection notices.
  std::atomic<bool> is_killed = false;
  std::function<void()> wake;
};

// What the clients of one port share. Thread-safe.
class Port {
 public:
  Port(PortInfo info, const Clock& clock, net::ClientMemory& memory)
      : info_(info), clock_(clock), memory_(memory), opened_at_(clock.Now()) {}

  net::ClientMemory& memory() const { return memory_; }
  size_t max_request_bytes() const { return std::min(kMaxRequestBytes, memory_.largest_bytes()); }
  // For what a transaction queues. The request itself is held beside the copy.
  size_t max_queued_bytes() const {
    return std::min(kMaxRequestBytes, memory_.largest_bytes() / 2);
  }
  size_t max_reply_bytes() const { return std::min(kMaxReplyBytes, memory_.largest_bytes()); }

  const PortInfo& info() const { return info_; }
  bool is_cluster_node() const { return info_.kind == PortKind::kClusterNode; }
  const Clock& clock() const { return clock_; }
  Duration uptime() const { return clock_.Now() - opened_at_; }

  // Set these before there are clients. The map may be null, and so are the tokens if none is
  // needed.
  std::function<std::shared_ptr<const ClusterMap>()> map = [] { return nullptr; };
  std::function<metrics::Figures()> figures = [] { return metrics::Figures(); };
  std::shared_ptr<const security::Tokens> tokens;
  std::shared_ptr<ScriptCache> scripts = std::make_shared<ScriptCache>();
  std::shared_ptr<Diagnostics> diagnostics = std::make_shared<Diagnostics>();

  std::atomic<uint64_t> rejected_connections = 0;  // Past `max_clients`.

  std::atomic<bool> draining = false;                // Connections end between two requests.
  std::atomic<size_t> clients_with_open_output = 0;  // They have yet to be sent their last byte.
  PauseDetector pauses;

  WatchId NewWatchId() { return WatchId{info_.watch_ids_from + ++watches_}; }

  // The time, but higher at each call, so that it orders the clients that block.
  int64_t NewWaitingSinceUs();

  Eviction eviction() const;
  bool has_disk_log() const;

  size_t client_count() const;
  // Those in a WAIT, or waiting for keys.
  size_t blocked_client_count() const { return blocked_clients_; }
  uint64_t connections_received() const;
  // Oldest first.
  void VisitClients(absl::FunctionRef<void(ClientRecord&)> visit) const;
  template <typename Field>
  void Update(Field& field, auto value) {
    const std::lock_guard lock(mutex_);
    field = std::move(value);
  }

 private:
  friend class Session;

  const PortInfo info_;
  const Clock& clock_;
  net::ClientMemory& memory_;
  const Instant opened_at_;
  std::atomic<size_t> blocked_clients_ = 0;
  std::atomic<uint64_t> watches_ = 0;
  mutable std::mutex mutex_;
  int64_t last_waiting_since_us_ = 0;
  int64_t last_id_ = 0;
  std::map<int64_t, ClientRecord*> clients_;
};

// What a master has told the server about the requests that it forwards on one connection.
struct ProxyState {
  struct Timing {
    Duration waited{0};
    Duration patience{0};
  };

  explicit ProxyState(Port& port) : watch_charge(port.memory(), port.clock()) {}

  // The slots that have refused a request, each with the reason. The master will send the request
  // again, so they refuse all that follows until it says CLUSTER RESUME.
  std::map<Slot, std::string_view> refused_slots;
  // CLUSTER STEP: for steps across partitions, and on a master for all requests.
  std::optional<Timing> timing;
  // Those of the master's clients, from CLUSTER WATCH until CLUSTER UNWATCH.
  std::map<WatchId, Watch> watches;
  // Likewise from CLUSTER AWAIT until CLUSTER UNAWAIT, with their sizes.
  std::map<int64_t, std::pair<std::unique_ptr<Wait>, size_t>> waits;
  bool next_has_turn = false;  // CLUSTER TURN.
  size_t watched_bytes = 0;    // Of `watches` and `waits`.
  net::ClientCharge watch_charge;
  ScriptsBySha scripts;                                 // CLUSTER SCRIPT.
  security::Role next_caller = security::Role::kAdmin;  // CLUSTER CALLER.
  // On a cacheserver: what CLUSTER LISTEN has asked for.
  std::shared_ptr<Audience> audience;
};

// One connection.
class Session {
 public:
  Session(Port& port, std::string address, std::string local_address);
  Session(const Session&) = delete;
  Session& operator=(const Session&) = delete;
  ~Session();

  Port& port() const { return port_; }
  Protocol protocol() const { return record.protocol.load(std::memory_order_relaxed); }
  Space database() const { return record.database.load(std::memory_order_relaxed); }
  security::Role role() const {
    using security::Role;
    if (caller_role) return *caller_role;
    if (port_.tokens == nullptr) return may_be_peer ? Role::kPeer : Role::kAdmin;
    return grant == nullptr ? Role::kNone : grant->role();
  }

  // Whether the client is a RESP2 subscriber, which takes every array for a message.
  bool only_listens() const {
    return subscriptions != nullptr && !subscriptions->empty() && protocol() == Protocol::kResp2;
  }
  bool is_listening() const { return subscriptions != nullptr || monitor != nullptr; }
  // Ends its subscriptions and its MONITOR.
  void StopListening();
  bool from_proxy() const { return proxy != nullptr; }
  // Whether a request may use any keys. If not, Redis Cluster's rules apply: one slot for a
  // request, and this server's keys.
  bool sees_whole_cluster() const {
    return !port_.is_cluster_node() || from_proxy() || caller_role;
  }

  // A WAIT covers the writes since the last WAIT that confirmed its writes or found them in doubt.
  // Call this for each batch that writes. The map may be null.
  void OnBatchOfWrites(const ClusterMap* map);
  // True if the run may have lost a write with its primary, which the new one would not know.
  bool OnWaitEnded(bool confirmed, const ClusterMap* map);
  void SetBlocked(bool blocked);
  // Whose requests these are: this connection's, or those of the client that a master has named.
  const std::shared_ptr<const Origin>& FindOrigin();

  ClientRecord record;
  std::shared_ptr<const security::Grant> grant;  // AUTH.
  std::optional<security::Role> caller_role;     // Set if it serves a call of the gRPC API.

  bool may_be_peer = true;     // Unless it came over TLS without a certificate.
  bool reads_backups = false;  // READONLY.
  bool ending = false;         // Close the connection after the replies so far.
  // An earlier batch of the pipeline that is being read had a command that accumulates.
  bool has_accumulated = false;
  std::unique_ptr<Transaction> transaction;
  std::unique_ptr<Watch> watch;
  std::unique_ptr<Subscriptions> subscriptions;
  std::unique_ptr<Monitor> monitor;
  std::shared_ptr<const Origin> origin;  // Null until FindOrigin or CLUSTER CLIENT sets it.
  // Sends whole pushes soon, between two replies. Unset if there is no connection.
  std::function<void(std::string_view)> push;
  std::unique_ptr<ProxyState> proxy;  // Set by CLUSTER PROXY.

 private:
  struct RunOfWrites {
    uint64_t changes_of_primary = 0;  // As it began.
    bool met_async = false;
    bool ended = false;
  };

  Port& port_;
  std::optional<RunOfWrites> last_run_;
  bool blocked_ = false;
};

}  // namespace thermos::redis

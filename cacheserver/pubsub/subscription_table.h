// All subscriptions of the cluster, as each cacheserver knows them.
#pragma once

#include <array>
#include <atomic>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "absl/functional/function_ref.h"
#include "common/base/byte_buffer.h"
#include "common/base/ids.h"
#include "common/net/scheduler.h"
#include "common/redis/pubsub/topic.h"

namespace thermos {

struct Message {
  size_t held_bytes() const { return sizeof(Message) + channel.size() + payload.size(); }

  Topic::Kind kind = Topic::Kind::kChannel;  // Not kPattern.
  std::string channel;
  std::string payload;
};

class SubscriptionTable;

// The subscribers behind one connection, which is from a loop of a master or of a cacheserver.
// Destroying it ends their subscriptions. For that connection's loop alone.
class Audience : public std::enable_shared_from_this<Audience> {
 public:
  // `send` gets whole pushes. `unsent_bytes` is what the connection has yet to write.
  // `server` has the subscribers, and is kNone for a master.
  Audience(SubscriptionTable& table, ServerId server, net::Scheduler& scheduler,
           std::function<void(std::string_view)> send, const std::atomic<size_t>& unsent_bytes);
  Audience(const Audience&) = delete;
  Audience& operator=(const Audience&) = delete;
  ~Audience();

  void SetSubscribers(const Topic& topic, size_t count);
  bool Has(const Topic& topic) const { return topics_.contains(topic); }
  // Notes that every live server of the map with this version has these subscriptions.
  void SetKnownInMap(uint64_t version) { known_in_map_ = version; }

 private:
  friend class SubscriptionTable;

  void SendPending();

  SubscriptionTable& table_;
  const ServerId server_;
  net::Scheduler& scheduler_;
  const std::function<void(std::string_view)> send_;
  const std::atomic<size_t>& unsent_bytes_;
  uint64_t id_ = 0;
  std::atomic<uint64_t> known_in_map_ = 0;
  std::set<Topic> topics_;  // It changes only under the table's mutex.
  // The table's mutex guards these.
  ByteBuffer pending_;
  uint64_t last_message_ = 0;
  std::optional<Instant> behind_since_;
};

// Thread-safe.
class SubscriptionTable {
 public:
  bool empty() const { return bytes_ == 0; }
  size_t held_bytes() const { return bytes_; }

  // Counts the topic's subscribers on the servers for which `counts` is true.
  size_t CountSubscribers(Topic::Kind kind, std::string_view name,
                          absl::FunctionRef<bool(ServerId)> counts) const;
  size_t CountTopics(Topic::Kind kind) const;
  // Visits the topics in order, until `visit` returns false. `visit` must not use the table.
  void VisitTopics(Topic::Kind kind, absl::FunctionRef<bool(std::string_view)> visit) const;
  // Counts the subscriptions that a message to `channel` would reach. Patterns count too, except
  // for a shard channel. Returns nothing if matching them would exceed `budget`, which is as in
  // GlobMatch.
  std::optional<size_t> CountReceivers(Topic::Kind kind, std::string_view channel,
                                       int64_t& budget) const;

  // Whether every live server of the map with this version has all these subscriptions too.
  bool IsKnownInMap(uint64_t version) const;

  // Pushes the message once to each audience that wants it. A push has the partition, the epoch,
  // the kind, the channel and the payload.
  void Deliver(const Message& message, PartitionId partition, Epoch epoch);
  // Whether messages should wait for an audience that lags. An audience that has lagged for
  // kSilenceLimit is no longer waited for, and loses its connection in the end.
  bool IsCongested(Instant now);

  // The size of the messages that this server's primaries have yet to deliver.
  std::atomic<size_t> queued_bytes = 0;

 private:
  friend class Audience;

  using Counts = std::map<uint64_t, size_t>;  // By audience.

  bool VisitMatches(Topic::Kind kind, std::string_view channel, int64_t& budget,
                    absl::FunctionRef<void(const Counts&)> visit) const;

  mutable std::mutex mutex_;
  std::array<std::map<std::string, Counts, std::less<>>, Topic::kKinds> topics_;
  std::map<uint64_t, Audience*> audiences_;
  uint64_t last_id_ = 0;  // Of an audience or a message.
  std::atomic<size_t> bytes_ = 0;
};

}  // namespace thermos

// Keeps a master's blocked clients in the waiting lists of their keys' primaries.
#pragma once

#include <map>
#include <set>
#include <string>
#include <utility>

#include "common/net/scheduler.h"
#include "common/redis/wait.h"
#include "master/proxy/redis/upstream.h"

namespace thermos::redis {

// When a primary changes, or a connection breaks, it lists them again, oldest first, and they hear
// nothing of that. For the sequencer's loop alone.
class WaitRegistry final : private Upstream::Caller, private Upstream::Listener {
 public:
  struct Request {
    OwnedKey key;
    std::string condition;
    int64_t since_us = 0;
    OnWaitSignal on_signal;  // Never with kLost.
  };

  WaitRegistry(net::Scheduler& scheduler, Upstreams& upstreams)
      : upstreams_(upstreams), timer_(scheduler, [this] { Tick(); }) {}

  // An id is never used again.
  void Add(int64_t id, Request request);
  void Remove(int64_t id);

 private:
  struct Entry {
    Request request;
    Slot slot{};
    ServerId server = ServerId::kNone;  // The last that was asked.
    bool is_signalled = false;
  };

  void OnReply(size_t tag, std::string_view reply) override;
  void OnLost(size_t tag, bool sent) override;
  void OnPush(std::string_view push) override;
  void OnBroken(ServerId server) override;

  // False if the key has no primary to ask.
  bool List(int64_t id, Entry& entry, const ClusterMap& map);
  void Unlist(int64_t id, const Entry& entry);
  void ListLater(int64_t id);
  void Tick();

  Upstreams& upstreams_;
  net::Timer timer_;
  std::map<int64_t, Entry> entries_;
  std::set<std::pair<int64_t, int64_t>> due_;  // The age and id of each that is to be listed again.
  bool awaits_map_ = false;                    // Those that are due have no primary in this map.
  uint64_t map_version_ = 0;
};

}  // namespace thermos::redis

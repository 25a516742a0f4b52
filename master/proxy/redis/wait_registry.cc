#include "master/proxy/redis/wait_registry.h"

#include <chrono>

#include "common/map/slot.h"
#include "common/redis/syntax/codec.h"

namespace thermos::redis {
namespace {

// How soon it lists a client again, and how often it looks for a new map when none is due.
constexpr Duration kRelistingPause = std::chrono::milliseconds(20);
constexpr Duration kMapCheckInterval = std::chrono::milliseconds(100);

}  // namespace

void WaitRegistry::Add(int64_t id, Request request) {
  const Slot slot = SlotOf(request.key.name);
  Entry& entry = entries_[id] = {std::move(request), slot};
  const std::shared_ptr<const ClusterMap> map = upstreams_.map();
  if (map == nullptr || !List(id, entry, *map)) ListLater(id);
  timer_.RingWithin(kMapCheckInterval);
}

void WaitRegistry::Remove(int64_t id) {
  const auto removed = entries_.extract(id);
  due_.erase({removed.mapped().request.since_us, id});
  Unlist(id, removed.mapped());
}

bool WaitRegistry::List(int64_t id, Entry& entry, const ClusterMap& map) {
  const ServerInfo& primary = *map.FindServer(map.primary(map.PartitionOf(entry.slot)).server);
  if (!primary.alive || primary.resp_address.empty()) return false;
  if (entry.server != primary.id) Unlist(id, entry);
  entry.server = primary.id;
  const Request& request = entry.request;
  ByteBuffer words;
  ReplyWriter(words, Protocol::kResp2)
      .Bulks({{"CLUSTER", "AWAIT", std::to_string(id), std::to_string(request.since_us),
               std::to_string(Raw(request.key.space)), request.key.name, request.condition}});
  upstreams_.ForSignals(primary, *this).Send(entry.slot, words.view(), 1, *this, id);
  return true;
}

void WaitRegistry::Unlist(int64_t id, const Entry& entry) {
  if (Upstream* const upstream = upstreams_.FindForSignals(entry.server)) {
    upstream->Tell({{"CLUSTER", "UNAWAIT", std::to_string(id)}});
  }
}

void WaitRegistry::ListLater(int64_t id) {
  const auto found = entries_.find(id);
  if (found == entries_.end() || found->second.is_signalled) return;
  due_.emplace(found->second.request.since_us, id);
  awaits_map_ = false;
  timer_.RingWithin(kRelistingPause);
}

void WaitRegistry::OnReply(size_t tag, std::string_view reply) {
  if (IsError(reply)) ListLater(static_cast<int64_t>(tag));
}

void WaitRegistry::OnLost(size_t tag, bool /*sent*/) { ListLater(static_cast<int64_t>(tag)); }

void WaitRegistry::OnBroken(ServerId server) {
  for (const auto& [id, entry] : entries_) {
    if (entry.server == server) ListLater(id);
  }
}

void WaitRegistry::OnPush(std::string_view push) {
  ReplyReader reader(push);
  reader.Next();
  const int64_t id = reader.Next().number;
  const auto signal = static_cast<WaitSignal>(reader.Next().number);
  const auto found = entries_.find(id);
  if (found == entries_.end() || found->second.is_signalled) return;
  if (signal >= WaitSignal::kLost) return ListLater(id);
  Entry& entry = found->second;
  entry.is_signalled = signal != WaitSignal::kListed;
  if (entry.is_signalled) due_.erase({entry.request.since_us, id});
  entry.request.on_signal(signal);
}

// A primary that is paused or cut off says nothing when it is replaced.
void WaitRegistry::Tick() {
  const std::shared_ptr<const ClusterMap> map = upstreams_.map();
  if (map != nullptr && std::exchange(map_version_, map->version) != map->version) {
    awaits_map_ = false;
    for (const auto& [id, entry] : entries_) {
      if (map->primary(map->PartitionOf(entry.slot)).server != entry.server) ListLater(id);
    }
  }
  if (map != nullptr && !std::exchange(awaits_map_, true)) {
    std::erase_if(due_,
                  [&](const auto& due) { return List(due.second, entries_.at(due.second), *map); });
  }
  if (!entries_.empty()) timer_.RingWithin(due_.empty() ? kMapCheckInterval : kRelistingPause);
}

}  // namespace thermos::redis

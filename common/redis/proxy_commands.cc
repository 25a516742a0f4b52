#include "common/redis/proxy_commands.h"

#include <algorithm>

#include "common/map/slot.h"
#include "common/redis/arguments.h"

namespace thermos::redis {
namespace {

// The number that a command begins with.
std::optional<int64_t> ReadFirst(Args args, const Session& session, ReplyWriter& out) {
  if (session.from_proxy()) return ReadInteger(args[2], out);
  out.Error("ERR this is for masters, after CLUSTER PROXY");
  return std::nullopt;
}

Duration Millis(int64_t count) {
  return std::chrono::milliseconds(std::clamp<int64_t>(count, 0, INT32_MAX));
}

}  // namespace

void ClusterProxy(Args args, Session& session, ReplyWriter& out) {
  const std::shared_ptr<const ClusterMap> map = session.port().map();
  if (map == nullptr || args[2] != std::to_string(Raw(map->cluster_id))) {
    return out.Error("ERR this server is not in that cluster");
  }
  if (session.proxy == nullptr) session.proxy = std::make_unique<ProxyState>(session.port());
  out.Ok();
}

void ClusterResume(Args args, Session& session, ReplyWriter& out) {
  const std::optional<int64_t> slot = ReadFirst(args, session, out);
  if (!slot) return;
  session.proxy->refused_slots.erase(static_cast<Slot>(*slot));
  out.Ok();
}

void ClusterResp(Args args, Session& session, ReplyWriter& out) {
  const std::optional<int64_t> version = ReadFirst(args, session, out);
  if (!version) return;
  session.record.protocol = *version == 3 ? Protocol::kResp3 : Protocol::kResp2;
  out.Ok();
}

void ClusterStep(Args args, Session& session, ReplyWriter& out) {
  const std::optional<int64_t> waited = ReadFirst(args, session, out);
  const std::optional<int64_t> patience = waited ? ReadInteger(args[3], out) : std::nullopt;
  if (!patience) return;
  session.proxy->timing = {Millis(*waited), Millis(*patience)};
  out.Ok();
}

void ClusterWatched(Args args, Session& session, ReplyWriter& out) {
  const std::optional<int64_t> id = ReadFirst(args, session, out);
  if (!id) return;
  session.watch = std::make_unique<Watch>(static_cast<WatchId>(*id));
  for (const std::string_view key : args.subspan(3)) {
    session.watch->keys.emplace(key);
    session.watch->footprint.Add(Footprint{.slot = SlotOf(key)});
    session.watch->bytes += key.size() + kWatchOverheadBytes;
  }
  out.Ok();
}

void ClusterUnwatch(Args args, Session& session, ReplyWriter& out) {
  const std::optional<int64_t> id = ReadFirst(args, session, out);
  if (!id) return;
  ProxyState& proxy = *session.proxy;
  if (const auto watch = proxy.watches.extract(static_cast<WatchId>(*id))) {
    proxy.watch_charge.Set(proxy.watched_bytes -= watch.mapped().bytes);
  }
  out.Ok();
}

// These are charged apart from the connection, which carries other clients and must not stall.
std::shared_ptr<const WatchId> HoldWatchForProxy(Args args, Session& session, ReplyWriter& out) {
  const std::optional<int64_t> id = ReadFirst(args, session, out);
  if (!id) return nullptr;
  ProxyState& proxy = *session.proxy;
  const auto watch_id = static_cast<WatchId>(*id);
  Watch& watch = proxy.watches.try_emplace(watch_id, watch_id).first->second;
  size_t bytes = 0;
  for (const std::string_view key : args.subspan(3)) {
    if (!watch.keys.contains(key)) bytes += key.size() + kWatchOverheadBytes;
  }
  if (proxy.watched_bytes + bytes > session.port().memory().pool_bytes() / 2) {
    out.Error("ERR the keys that all clients watch would take more than a server keeps for them");
    return nullptr;
  }
  proxy.watch_charge.Set(proxy.watched_bytes += bytes);
  for (const std::string_view key : args.subspan(3)) watch.keys.emplace(key);
  watch.bytes += bytes;
  return watch.id;
}

}  // namespace thermos::redis

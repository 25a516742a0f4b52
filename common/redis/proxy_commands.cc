#include "common/redis/proxy_commands.h"

#include <algorithm>

#include "common/map/slot.h"
#include "common/redis/syntax/arguments.h"

namespace thermos::redis {
namespace {

// The number that a command begins with.
std::optional<int64_t> ReadFirst(Args args, const Session& session, ReplyWriter& out) {
  return IsFromProxy(session, out) ? ReadInteger(args[2], out) : std::nullopt;
}

void EndWait(int64_t id, ProxyState& proxy) {
  if (const auto wait = proxy.waits.extract(id))
    proxy.watch_charge.Set(proxy.watched_bytes -= wait.mapped().second);
}

Duration Millis(int64_t count) {
  return std::chrono::milliseconds(std::clamp<int64_t>(count, 0, INT32_MAX));
}

}  // namespace

bool IsFromProxy(const Session& session, ReplyWriter& out) {
  if (!session.from_proxy()) out.Error("ERR this is for masters, after CLUSTER PROXY");
  return session.from_proxy();
}

void ClusterProxy(Args args, Session& session, ReplyWriter& out) {
  const std::shared_ptr<const ClusterMap> map = session.port().map();
  if (map == nullptr || args[2] != std::to_string(Raw(map->cluster_id))) {
    return out.Error("ERR this server is not in that cluster");
  }
  if (session.proxy == nullptr) session.proxy = std::make_unique<ProxyState>(session.port());
  session.record.is_peer = true;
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

void ClusterDb(Args args, Session& session, ReplyWriter& out) {
  const std::optional<Space> database =
      IsFromProxy(session, out) ? ReadDatabase(args[2], out) : std::nullopt;
  if (!database) return;
  session.record.database = *database;
  out.Ok();
}

void ClusterClient(Args args, Session& session, ReplyWriter& out) {
  if (!IsFromProxy(session, out)) return;
  session.origin = std::make_shared<const Origin>(Echo(args[2]), Echo(args[3], kMaxNameBytes));
  out.Ok();
}

void ClusterTurn(Args /*args*/, Session& session, ReplyWriter& out) {
  if (!IsFromProxy(session, out)) return;
  session.proxy->next_has_turn = true;
  out.Ok();
}

// The master has charged its client for the same memory, and so bounds it.
void AwaitForProxy(Args args, Backend& backend, Session& session, ReplyWriter& out) {
  const std::optional<int64_t> id = ReadFirst(args, session, out);
  const std::optional<int64_t> since_us = id ? ReadInteger(args[3], out) : std::nullopt;
  const std::optional<Space> database = since_us ? ReadDatabase(args[4], out) : std::nullopt;
  if (!database) return;
  const auto push = [&session, id = *id](WaitSignal signal) {
    ByteBuffer bytes;
    ReplyWriter writer(bytes, Protocol::kResp3);
    writer.Push(2);
    writer.Integer(id);
    writer.Integer(Raw(signal));
    session.push(bytes.view());
  };
  ProxyState& proxy = *session.proxy;
  EndWait(*id, proxy);
  const size_t bytes = args[5].size() + args[6].size() + 4 * kWatchOverheadBytes;
  proxy.waits[*id] = {
      backend.Await({{args[5], *database}, args[6], *since_us, session.record.id}, push), bytes};
  proxy.watch_charge.Set(proxy.watched_bytes += bytes);
  out.Ok();
}

void ClusterUnawait(Args args, Session& session, ReplyWriter& out) {
  const std::optional<int64_t> id = ReadFirst(args, session, out);
  if (!id) return;
  EndWait(*id, *session.proxy);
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
  for (Args rest = args.subspan(3); rest.size() >= 2; rest = rest.subspan(2)) {
    const std::string_view key = rest[1];
    session.watch->keys.emplace(Key(key, ParseDatabase(rest[0]).value_or(Space{})));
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
    if (!watch.keys.contains(Key(key, session.database())))
      bytes += key.size() + kWatchOverheadBytes;
  }
  if (proxy.watched_bytes + bytes > session.port().memory().pool_bytes() / 2) {
    out.Error("ERR the keys that all clients watch would take more than a server keeps for them");
    return nullptr;
  }
  proxy.watch_charge.Set(proxy.watched_bytes += bytes);
  for (const std::string_view key : args.subspan(3))
    watch.keys.emplace(Key(key, session.database()));
  watch.bytes += bytes;
  return watch.id;
}

}  // namespace thermos::redis

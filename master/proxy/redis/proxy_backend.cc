#include "master/proxy/redis/proxy_backend.h"

#include <algorithm>
#include <chrono>
#include <map>
#include <optional>
#include <random>
#include <string>
#include <utility>
#include <vector>

#include "common/redis/proxy_commands.h"
#include "common/redis/syntax/arguments.h"
#include "common/redis/syntax/codec.h"
#include "common/redis/syntax/errors.h"
#include "master/proxy/redis/forwarder.h"
#include "master/proxy/redis/walk.h"

namespace thermos::redis {
namespace {

// A batch's replies have to be held until all have come, within kMaxReplyBytes. So a pipeline of
// any length can fetch values of a megabyte.
constexpr size_t kMaxBatchRequests = 128;

constexpr std::string_view kNotACluster = "ERR This instance has cluster support disabled";
constexpr std::string_view kMulti = "*1\r\n$5\r\nMULTI\r\n";
constexpr std::string_view kTurn = "*2\r\n$7\r\nCLUSTER\r\n$4\r\nTURN\r\n";
constexpr std::string_view kExec = "*1\r\n$4\r\nEXEC\r\n";

// A server waits for one partition after another, so each gets only its share of a WAIT's timeout.
std::chrono::milliseconds ShareOf(Duration timeout, const ClusterMap& map) {
  std::map<ServerId, int> partitions;
  int most = 1;
  for (const Group& group : map.groups) {
    for (const PrimaryRole& role : group.primaries)
      most = std::max(most, ++partitions[role.server]);
  }
  // Not 0, which would mean no limit.
  return std::chrono::ceil<std::chrono::milliseconds>(std::max(timeout / most, Duration(1)));
}

// What the batches of one loop share.
struct LoopState {
  Sequencer& sequencer;
  net::Scheduler& scheduler;
  MapSource map;
  metrics::Latencies& latencies;
  const net::ClientMemory& memory;
  std::minstd_rand random;
};

void BeginWatchCommand(std::string_view name, const Watch& watch, size_t words, ReplyWriter& out) {
  out.Array(3 + words);
  out.Bulk("CLUSTER");
  out.Bulk(name);
  out.Bulk(WordOf(*watch.id));
}

// `knows_all` says that no other master will look for the script. A server may still keep one that
// this master has flushed, so it is then given a sha that names none.
size_t WriteScripted(const Invocation& invocation, bool knows_all, ReplyWriter& out) {
  const ScriptCall& call = *invocation.script;
  const bool is_limited = call.role < security::Role::kAdmin;
  if (is_limited) {
    out.Bulks({{"CLUSTER", "CALLER", call.role == security::Role::kWrite ? "write" : "read"}});
  }
  const Args args = invocation.args;
  out.Array(args.size());
  out.Bulk(args[0]);
  const bool renames = invocation.names_script() && (call.script != nullptr || knows_all);
  out.Bulk(!renames ? args[1] : call.script != nullptr ? call.script->sha : std::string_view());
  for (const std::string_view word : args.subspan(2)) out.Bulk(word);
  return is_limited ? 1 : 0;
}

// Returns the number of requests. The connection is in `database` before and after.
size_t WriteRequests(const AtomicRequest& request, Space database, bool knows_all_scripts,
                     ReplyWriter& out) {
  size_t count = request.commands.size();
  const auto write = [&](std::string_view encoded) {
    out.Encoded(encoded);
    ++count;
  };
  auto use = [&, present = database](Space wanted) mutable {
    if (std::exchange(present, wanted) == wanted) return;
    out.Bulks({{"CLUSTER", "DB", std::to_string(Raw(wanted))}});
    ++count;
  };
  if (const Watch* const watch = request.watch) {
    BeginWatchCommand("WATCHED", *watch, 2 * watch->keys.size(), out);
    for (const OwnedKey& key : watch->keys) out.Field(std::to_string(Raw(key.space)), key.name);
    ++count;
  }
  if (request.is_transaction) write(kMulti);
  for (const Invocation& each : request.commands) {
    use(each.database);
    if (each.has_turn) write(kTurn);
    if (each.script != nullptr) {
      count += WriteScripted(each, knows_all_scripts, out);
    } else {
      out.Bulks(each.args);
    }
  }
  use(database);
  if (request.is_transaction) write(kExec);
  return count;
}

std::vector<RequestOrder::Use> UsesOf(const AtomicRequest& request) {
  std::vector<RequestOrder::Use> uses;
  for (const Invocation& invocation : request.commands) {
    const size_t count = invocation.key_count();
    for (size_t i = 0; i < count; ++i) {
      uses.push_back({SlotOf(invocation.key(i).name), invocation.command->writes()});
    }
  }
  if (request.watch == nullptr) return uses;
  for (const OwnedKey& key : request.watch->keys) uses.push_back({SlotOf(key.name)});
  return uses;
}

// It is the forwarder's listener where the sequencer has another loop.
class ProxyBatch final : public Batch, private RoundListener {
 public:
  ProxyBatch(LoopState& loop, ReplyList& replies)
      : loop_(loop),
        replies_(replies),
        forwarder_(loop.sequencer, loop.memory, replies.max_reply_bytes()) {}

  bool Admit(const Invocation&, const Session&, ReplyWriter&) override { return true; }
  void Describe(const Invocation&, Session&, ReplyWriter& out) override { out.Error(kNotACluster); }
  size_t held_bytes() const override { return forwarder_.held_bytes(); }
  // A script may use any slot, so no other request of its client may be under way.
  bool TakesWithOthers(const Footprint& footprint, const Session& /*session*/) override {
    return !footprint.has_script;
  }
  bool full() const override { return orders_.size() >= kMaxBatchRequests; }

  void Add(const Invocation& invocation, Session& session, ReplyId reply) override {
    const Command& command = *invocation.command;
    if (command.first_word() == "cluster") return replies_.WriteError(reply, kNotACluster);
    if (command.scope == Scope::kControl) return AddWatch(invocation, session, reply);
    if (command.scope == Scope::kSweep) return AddSweep(invocation, session, reply);
    AddAtomic(AtomicRequest::Of(invocation), session, reply);
  }

  // It goes whole to the primary of its first key, which sees to any others.
  void AddAtomic(const AtomicRequest& request, Session& session, ReplyId reply) override {
    Forwarder::Terms& terms = forwarder_.terms;
    replies_.trace(reply).way = ReplyTrace::Way::kForwarded;
    const bool has_origin = !request.commands.empty() && request.commands.front().origin != nullptr;
    terms.origin = has_origin ? request.commands.front().origin : session.FindOrigin();
    terms.follows_accumulating |= session.has_accumulated;
    terms.has_turn = !request.commands.empty() && request.commands.front().has_turn;
    terms.prefers_leader = PrefersLeader(session) && !terms.has_turn;
    if (session.from_proxy() && session.proxy->timing) {
      terms.waited = session.proxy->timing->waited;
      terms.patience = terms.waited + session.proxy->timing->patience;
    }
    const Footprint& footprint = request.footprint;
    terms.goes_alone = !footprint.is_one_slot() || footprint.has_script || terms.has_turn;
    if (terms.goes_alone && !footprint.whole_database && !footprint.has_script)
      terms.uses = UsesOf(request);
    auto effect = Forwarder::Effect::kReads;
    for (const Invocation& each : request.commands) {
      effect = std::max(effect, Forwarder::EffectOf(each));
      if (each.names_script() && each.script->script) terms.scripts.push_back(each.script->script);
    }
    const bool knows_all =
        footprint.has_script && (!terms.prefers_leader || loop_.sequencer.leader().empty());
    if (!request.is_transaction && footprint.has_script && !request.commands[0].names_script())
      loaded_ = request.commands[0].script->script;
    const Space database = request.commands.empty() ? Space{} : request.commands.front().database;
    orders_.push_back({reply, forwarder_.size()});
    forwarder_.Add(
        footprint.home().value_or(Slot{}), database, effect,
        [&](ReplyWriter& out) { return WriteRequests(request, database, knows_all, out); },
        replies_.protocol(reply));
  }

  void StartRound(RoundListener& listener) override {
    round_began_ = loop_.scheduler.Now();
    if (walk_ != nullptr) walk_->Ask(forwarder_);
    if (&loop_.scheduler == &loop_.sequencer.scheduler) return forwarder_.Deliver(listener);
    listener_ = &listener;
    listener.LendRound();
    loop_.sequencer.scheduler.Post([this] { forwarder_.Deliver(*this); });
  }

  std::optional<ReplyId> FinishRound() override {
    loop_.latencies.Record(loop_.scheduler.Now() - round_began_);
    if (walk_ != nullptr) {
      replies_.Write(walk_reply_, [this](ReplyWriter& out) {
        if (walk_->TakeReply(forwarder_.reply(0), out)) walk_.reset();
      });
    }
    for (const Order& order : orders_) {
      replies_.Write(order.reply, [&](ReplyWriter& out) { Answer(order, out); });
    }
    if (const auto script = std::exchange(loaded_, nullptr)) {
      if (forwarder_.reply(0).starts_with("-ERR Error compiling")) script->is_malformed = true;
    }
    orders_.clear();
    forwarder_.Clear();
    return walk_ == nullptr ? std::nullopt : std::optional(walk_reply_);
  }

 private:
  // A client's request. A WATCH or a WAIT has all the pieces, and any other has one.
  struct Order {
    enum class Kind { kOnePiece, kWatch, kWait };

    ReplyId reply = 0;
    PieceId piece = 0;
    Kind kind = Kind::kOnePiece;
  };

  void OnRoundEnd() override {
    loop_.scheduler.Post([listener = listener_] { listener->OnRoundEnd(); });
  }
  bool Reserve(size_t bytes) override { return listener_->Reserve(bytes); }
  bool ClientHasGone() override { return listener_->ClientHasGone(); }

  // Requests go through the leader to keep one order. That is not done for those that another
  // master has passed on, or for gRPC's clients, which are promised no order.
  static bool PrefersLeader(const Session& session) {
    return !session.from_proxy() && !session.caller_role;
  }

  // The primaries keep the watch under its id, for as long as this master's connections last.
  void AddWatch(const Invocation& invocation, Session& session, ReplyId reply) {
    Watch& watch = *session.watch;
    watch.on_end = [&sequencer = loop_.sequencer](const Watch& ended) {
      sequencer.scheduler.Post([&sequencer, id = WordOf(*ended.id), servers = ended.servers] {
        for (const ServerId server : servers) {
          Upstream* const upstream = sequencer.upstreams->FindShared(server);
          if (upstream != nullptr) upstream->Tell({{"CLUSTER", "UNWATCH", id}});
        }
      });
    };
    forwarder_.terms.follows_accumulating = session.has_accumulated;
    forwarder_.terms.servers = &watch.servers;
    orders_.push_back({.reply = reply, .kind = Order::Kind::kWatch});
    std::map<Slot, std::vector<std::string_view>> keys_by_slot;
    for (const std::string_view key : invocation.args.subspan(1)) {
      if (!watch.keys.contains(Key(key, invocation.database)))
        keys_by_slot[SlotOf(key)].push_back(key);
    }
    for (const auto& [slot, keys] : keys_by_slot) {
      forwarder_.Add(slot, invocation.database, Forwarder::Effect::kReads,
                     [&, &keys = keys](ReplyWriter& out) {
                       BeginWatchCommand("WATCH", watch, keys.size(), out);
                       for (const std::string_view key : keys) out.Bulk(key);
                       return 1;
                     });
    }
  }

  void AddSweep(const Invocation& invocation, Session& session, ReplyId reply) {
    const std::string_view name = invocation.command->name;
    const std::shared_ptr<const ClusterMap> map = loop_.map();
    const bool walks = !PrefersLeader(session) || loop_.sequencer.leader().empty();
    AtomicRequest request = AtomicRequest::Of(invocation);
    walk_reply_ = reply;
    replies_.Write(reply, [&](ReplyWriter& out) {
      if (map == nullptr) {
        out.Error(kNotFormed);
      } else if (name == "wait") {
        AddWait(invocation, *map, reply, out);
      } else if (name == "randomkey" && walks) {
        walk_ = StartRandomKey(invocation, *map, loop_.random);
      } else if (name == "scan" && walks) {
        walk_ = StartScan(invocation, out);
      } else if (name != "scan") {
        AddAtomic(request, session, reply);
      } else if (const std::optional<ScanRequest> scan = ReadScanRequest(invocation.args, out)) {
        // If the leader has gone by then, the cursor's primary can give a page too.
        request.footprint.slot = scan->cursor.slot;
        AddAtomic(request, session, reply);
      }
    });
  }

  void AddWait(const Invocation& invocation, const ClusterMap& map, ReplyId reply,
               ReplyWriter& out) {
    const std::optional<Duration> timeout = ReadWaitRequest(invocation.args, out);
    if (!timeout) return;
    forwarder_.terms.patience = *timeout;
    orders_.push_back({.reply = reply, .kind = Order::Kind::kWait});
    const std::string millis = std::to_string(ShareOf(*timeout, map).count());
    for (const Slot slot : FirstSlots(map)) {
      AskPartition(slot, invocation, {{"WAIT", invocation.args[1], millis}}, forwarder_);
    }
  }

  void Answer(const Order& order, ReplyWriter& out) {
    if (order.kind == Order::Kind::kOnePiece) return out.Encoded(forwarder_.reply(order.piece));
    const bool is_wait = order.kind == Order::Kind::kWait;
    int64_t fewest_backups = INT64_MAX;
    for (PieceId id = 0; id < forwarder_.size(); ++id) {
      const std::string_view reply = forwarder_.reply(id);
      // A partition that has not confirmed a WAIT in time counts no backups.
      if (IsError(reply) && !(is_wait && reply.starts_with("-TRYAGAIN ")))
        return out.Encoded(reply);
      fewest_backups = std::min(fewest_backups, ReplyReader(reply).Next().number);
    }
    is_wait ? out.Integer(fewest_backups) : out.Ok();
  }

  LoopState& loop_;
  ReplyList& replies_;
  Forwarder forwarder_;
  RoundListener* listener_ = nullptr;
  Instant round_began_;
  std::vector<Order> orders_;
  std::shared_ptr<const Script> loaded_;  // By the one request of the batch.
  std::unique_ptr<Walk> walk_;
  ReplyId walk_reply_ = 0;
};

class ProxyWait final : public Wait {
 public:
  ProxyWait(LoopState& loop, const WaitRequest& request, OnWaitSignal on_signal)
      : sequencer_(loop.sequencer),
        id_(++sequencer_.last_wait_id),
        relay_(loop.scheduler, std::move(on_signal)) {
    sequencer_.scheduler.Post([&waits = sequencer_.waits, id = id_,
                               added = WaitRegistry::Request{
                                   OwnedKey(request.key), std::string(request.condition),
                                   request.since_us, relay_.Sender()}] { waits.Add(id, added); });
  }
  ~ProxyWait() override {
    sequencer_.scheduler.Post([&waits = sequencer_.waits, id = id_] { waits.Remove(id); });
  }

 private:
  Sequencer& sequencer_;
  const int64_t id_;
  const SignalRelay relay_;
};

class ProxyBackend final : public Backend {
 public:
  ProxyBackend(LoopState loop, net::Dialer dial)
      : Backend(ServerId::kNone, loop.scheduler, std::move(dial)), loop_(std::move(loop)) {}

  const ClusterMap* map() override { return (map_ = loop_.map()).get(); }
  std::unique_ptr<Batch> NewBatch(ReplyList& replies) override {
    return std::make_unique<ProxyBatch>(loop_, replies);
  }
  std::unique_ptr<Wait> Await(const WaitRequest& request, OnWaitSignal on_signal) override {
    return std::make_unique<ProxyWait>(loop_, request, std::move(on_signal));
  }

 private:
  LoopState loop_;
  std::shared_ptr<const ClusterMap> map_;
};

}  // namespace

std::unique_ptr<Backend> NewProxyBackend(Sequencer& sequencer, net::Scheduler& scheduler,
                                         MapSource map, metrics::Latencies& latencies,
                                         const net::ClientMemory& memory, net::Dialer dial) {
  return std::make_unique<ProxyBackend>(
      LoopState{sequencer, scheduler, std::move(map), latencies, memory,
                std::minstd_rand(scheduler.Now().time_since_epoch().count())},
      std::move(dial));
}

}  // namespace thermos::redis

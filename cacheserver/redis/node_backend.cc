#include "cacheserver/redis/node_backend.h"

#include <algorithm>
#include <random>

#include "cacheserver/commands/failure_reply.h"
#include "cacheserver/commands/handlers.h"
#include "cacheserver/commands/sweep.h"
#include "cacheserver/redis/pipeline_job.h"
#include "cacheserver/redis/spanning_request.h"
#include "common/redis/proxy_commands.h"
#include "common/redis/syntax/arguments.h"
#include "common/redis/syntax/errors.h"

namespace thermos::redis {
namespace {

class NodeBatch final : public Batch {
 public:
  NodeBatch(Backend& backend, JobRunner& node, net::Scheduler& scheduler,
            const net::ClientMemory& memory, std::minstd_rand& random, ReplyList& replies)
      : backend_(backend),
        node_(node),
        clock_(scheduler),
        random_(random),
        replies_(replies),
        job_(node, scheduler, memory, replies) {}

  // Cluster clients expect to be redirected as they queue. Others want one answer, at EXEC.
  bool Admit(const Invocation& invocation, const Session& session, ReplyWriter& out) override {
    const ClusterMap* const map = node_.map().get();
    if (map == nullptr || session.sees_whole_cluster() || invocation.key_count() == 0 ||
        invocation.command->has_free_channel())
      return true;
    const PartitionId partition = map->PartitionOf(invocation.slot);
    const ServerId primary = map->primary(partition).server;
    if (primary == node_.self().id) return true;
    if (session.reads_backups && !invocation.command->writes() &&
        IsBackup(map->group(partition), node_.self().id)) {
      return true;
    }
    WriteMoved(invocation.slot, map->FindServer(primary)->resp_address, out);
    return false;
  }

  void Describe(const Invocation& invocation, Session& session, ReplyWriter& out) override {
    HandlerOf(*invocation.command)
        .describe(
            {invocation.args, node_.self(), node_.map().get(), session, out, backend_, node_});
  }

  void Add(const Invocation& invocation, Session& session, ReplyId reply) override {
    const Command& command = *invocation.command;
    if (command.scope == Scope::kSweep) return AddSweep(invocation, session, reply);
    if (command.scope == Scope::kControl) {
      return job_.AddWatch(invocation, session.watch->id, session.watch.get(), session, reply);
    }
    if (command.role == security::Role::kPeer) return AddProxysWatch(invocation, session, reply);
    if (HandlerOf(command).run == PubSubNumSub && !session.sees_whole_cluster()) {
      return replies_.Write(
          reply, [&](ReplyWriter& out) { WriteShareOfSubscribers(invocation, node_, out); });
    }
    if (invocation.spans_slots || invocation.key_count() == 0 || command.has_free_channel()) {
      return AddAtomic(AtomicRequest::Of(invocation), session, reply);
    }
    job_.Add(invocation, session, reply);
  }

  void AddAtomic(const AtomicRequest& given, Session& session, ReplyId reply) override {
    AtomicRequest request = given;
    Footprint& footprint = request.footprint;
    if (!footprint.home() && footprint.is_one_slot()) footprint.slot = SlotForNoKeys(session);
    if (TakesWithOthers(footprint, session) &&
        (footprint.is_one_slot() || LiesInOnePartition(request))) {
      return job_.AddAtomic(request, session, reply);
    }
    spanning_.emplace(request, session, CommandContext{node_.subscriptions(), clock_}, replies_,
                      reply);
  }

  // What names no key must not be redirected, so this server runs it wherever its home is.
  bool TakesWithOthers(const Footprint& footprint, const Session& session) override {
    if (footprint.slot) return true;
    if (!footprint.channel_slot) return SlotForNoKeys(session).has_value();
    const ClusterMap* const map = node_.map().get();
    return map == nullptr || session.sees_whole_cluster() ||
           map->primary(map->PartitionOf(*footprint.channel_slot)).server == node_.self().id;
  }

  bool full() const override { return false; }
  size_t held_bytes() const override { return sweep_ == nullptr ? 0 : sweep_->held_bytes(); }

  void StartRound(RoundListener& listener) override {
    if (spanning_) return spanning_->StartRound(node_, listener);
    sweep_ == nullptr ? job_.StartRound(listener) : sweep_->StartRound(node_, listener);
  }

  std::optional<ReplyId> FinishRound() override {
    if (spanning_) {
      spanning_.reset();
      return std::nullopt;
    }
    if (sweep_ == nullptr) return job_.FinishRound();
    if (!sweep_->FinishRound()) return sweep_reply_;
    replies_.Write(sweep_reply_, [this](ReplyWriter& out) { sweep_->Reply(out); });
    sweep_.reset();
    return std::nullopt;
  }

 private:
  // Masters and the client library send such requests to slot 0. Nothing if this server has no
  // slot.
  std::optional<Slot> SlotForNoKeys(const Session& session) const {
    const ClusterMap* const map = node_.map().get();
    if (map == nullptr || session.sees_whole_cluster()) return Slot{};
    for (PartitionId id{}; Raw(id) < map->partition_count(); id = Next(id)) {
      if (map->primary(id).server == node_.self().id) return map->SlotsOf(id).first;
    }
    return std::nullopt;
  }

  void AddSweep(const Invocation& invocation, Session& session, ReplyId reply) {
    const Command& command = *invocation.command;
    const bool covers_cluster = command.covers_database() && session.sees_whole_cluster();
    if (covers_cluster && command.name != "scan") {
      return AddAtomic(AtomicRequest::Of(invocation), session, reply);
    }
    sweep_reply_ = reply;
    replies_.Write(reply, [&](ReplyWriter& out) {
      if (node_.map() == nullptr) return out.Error(kNotFormed);
      SweepCall call{invocation.args,
                     invocation.database,
                     command.access,
                     node_,
                     session.from_proxy(),
                     random_,
                     out};
      if (covers_cluster) {
        // A page is of one partition, and the next may have another primary.
        const std::optional<ScanRequest> scan = ReadScanRequest(invocation.args, out);
        if (!scan) return;
        call.slot = scan->cursor.slot;
      }
      sweep_ = HandlerOf(command).start(call);
    });
  }

  void AddProxysWatch(const Invocation& invocation, Session& session, ReplyId reply) {
    std::shared_ptr<const WatchId> id;
    replies_.Write(reply, [&](ReplyWriter& out) {
      if (invocation.spans_slots) return out.Error(kCrossSlot);
      id = HoldWatchForProxy(invocation.args, session, out);
    });
    if (id != nullptr) job_.AddWatch(invocation, std::move(id), nullptr, session, reply);
  }

  bool LiesInOnePartition(const AtomicRequest& request) const {
    const ClusterMap* const map = node_.map().get();
    if (map == nullptr || request.footprint.whole_database) return false;
    const auto is_there = [map, home = map->PartitionOf(*request.footprint.home())](Key key) {
      return map->PartitionOf(SlotOf(key.name)) == home;
    };
    for (const Invocation& invocation : request.commands) {
      const size_t count = invocation.key_count();
      for (size_t i = 0; i < count; ++i) {
        if (!is_there(invocation.key(i))) return false;
      }
    }
    return request.watch == nullptr || std::ranges::all_of(request.watch->keys, is_there);
  }

  Backend& backend_;
  JobRunner& node_;
  const Clock& clock_;
  std::minstd_rand& random_;
  ReplyList& replies_;
  PipelineJob job_;
  std::optional<SpanningRequest> spanning_;
  std::unique_ptr<Sweep> sweep_;
  ReplyId sweep_reply_ = 0;
};

class NodeWait final : public Wait {
 public:
  NodeWait(JobRunner& node, net::Scheduler& scheduler, const WaitRequest& request,
           OnWaitSignal on_signal)
      : node_(node),
        relay_(scheduler, std::move(on_signal)),
        waiter_(std::make_shared<Waiter>(OwnedKey(request.key), std::string(request.condition),
                                         request.since_us, request.origin, relay_.Sender())) {
    node_.AddWaiter(waiter_);
  }
  ~NodeWait() override { node_.RemoveWaiter(waiter_); }

 private:
  JobRunner& node_;
  const SignalRelay relay_;
  const std::shared_ptr<const Waiter> waiter_;
};

class NodeBackend final : public Backend {
 public:
  NodeBackend(JobRunner& node, net::Scheduler& scheduler, const net::ClientMemory& memory,
              net::Dialer dial)
      : Backend(node.self().id, scheduler, std::move(dial)),
        node_(node),
        scheduler_(scheduler),
        memory_(memory),
        random_(scheduler.Now().time_since_epoch().count()) {}

  const ClusterMap* map() override { return node_.map().get(); }
  std::unique_ptr<Batch> NewBatch(ReplyList& replies) override {
    return std::make_unique<NodeBatch>(*this, node_, scheduler_, memory_, random_, replies);
  }
  std::unique_ptr<Wait> Await(const WaitRequest& request, OnWaitSignal on_signal) override {
    return std::make_unique<NodeWait>(node_, scheduler_, request, std::move(on_signal));
  }

 private:
  JobRunner& node_;
  net::Scheduler& scheduler_;
  const net::ClientMemory& memory_;
  std::minstd_rand random_;
};

}  // namespace

std::unique_ptr<Backend> NewNodeBackend(JobRunner& node, net::Scheduler& scheduler,
                                        const net::ClientMemory& memory, net::Dialer dial) {
  return std::make_unique<NodeBackend>(node, scheduler, memory, std::move(dial));
}

}  // namespace thermos::redis

#include "cacheserver/commands/node_backend.h"

#include <random>

#include "cacheserver/commands/failure_reply.h"
#include "cacheserver/commands/handlers.h"
#include "cacheserver/commands/pipeline_job.h"
#include "cacheserver/commands/sweep.h"
#include "common/redis/errors.h"

namespace thermos::redis {
namespace {

class NodeBatch final : public Batch {
 public:
  NodeBatch(JobRunner& node, net::Scheduler& scheduler, const net::ClientMemory& memory,
            std::minstd_rand& random, ReplyList& replies)
      : node_(node), random_(random), replies_(replies), job_(node, scheduler, memory, replies) {}

  // Cluster clients expect to be redirected as they queue. A master wants one answer, at EXEC.
  bool Admit(const Invocation& invocation, const Session& session, ReplyWriter& out) override {
    const ClusterMap* const map = node_.map().get();
    if (map == nullptr || session.from_proxy) return true;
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
        .describe({invocation.args, node_.self(), node_.map().get(), session, out});
  }

  std::unique_ptr<Watch> NewWatch() override { return std::make_unique<KeyWatch>(); }

  void Add(const Invocation& invocation, Session& session, ReplyId reply) override {
    const Command& command = *invocation.command;
    if (command.scope != Scope::kSweep) return job_.Add(invocation, session, reply);
    sweep_reply_ = reply;
    replies_.Write(reply, [&](ReplyWriter& out) {
      if (node_.map() == nullptr) return out.Error(kNotFormed);
      sweep_ = HandlerOf(command).start(
          {invocation.args, command.access, node_, session.from_proxy, random_, out});
    });
  }

  void AddTransaction(std::span<const Invocation> commands, Watch* watch, Session& session,
                      ReplyId reply) override {
    job_.AddTransaction(commands, static_cast<KeyWatch*>(watch), session, reply);
  }

  bool full() const override { return false; }
  size_t held_bytes() const override { return sweep_ == nullptr ? 0 : sweep_->held_bytes(); }

  void StartRound(RoundListener& listener) override {
    sweep_ == nullptr ? job_.StartRound(listener) : sweep_->StartRound(node_, listener);
  }

  std::optional<ReplyId> FinishRound() override {
    if (sweep_ == nullptr) return job_.FinishRound();
    if (!sweep_->FinishRound()) return sweep_reply_;
    replies_.Write(sweep_reply_, [this](ReplyWriter& out) { sweep_->Reply(out); });
    sweep_.reset();
    return std::nullopt;
  }

 private:
  JobRunner& node_;
  std::minstd_rand& random_;
  ReplyList& replies_;
  PipelineJob job_;
  std::unique_ptr<Sweep> sweep_;
  ReplyId sweep_reply_ = 0;
};

class NodeBackend final : public Backend {
 public:
  NodeBackend(JobRunner& node, net::Scheduler& scheduler, const net::ClientMemory& memory)
      : node_(node),
        scheduler_(scheduler),
        memory_(memory),
        random_(scheduler.Now().time_since_epoch().count()) {}

  const ClusterMap* map() override { return node_.map().get(); }
  std::unique_ptr<Batch> NewBatch(ReplyList& replies) override {
    return std::make_unique<NodeBatch>(node_, scheduler_, memory_, random_, replies);
  }

 private:
  JobRunner& node_;
  net::Scheduler& scheduler_;
  const net::ClientMemory& memory_;
  std::minstd_rand random_;
};

}  // namespace

std::unique_ptr<Backend> NewNodeBackend(JobRunner& node, net::Scheduler& scheduler,
                                        const net::ClientMemory& memory) {
  return std::make_unique<NodeBackend>(node, scheduler, memory);
}

}  // namespace thermos::redis

#include "cacheserver/commands/node_backend.h"

#include <random>
#include <string>
#include <utility>

#include "cacheserver/commands/failure_reply.h"
#include "cacheserver/commands/pipeline_job.h"
#include "cacheserver/commands/sweep.h"
#include "cacheserver/commands/topology.h"
#include "common/redis/errors.h"

namespace thermos::redis {
namespace {

class NodeExecutor final : public Executor {
 public:
  NodeExecutor(const NodeHandle& node, const Clock& clock, std::minstd_rand& random,
               ReplyList& replies)
      : node_(node),
        random_(random),
        replies_(replies),
        job_(std::make_shared<PipelineJob>(replies, node.results, clock)) {}

  // Cluster clients expect to be redirected as they queue. A master wants one answer, at EXEC.
  bool Admit(const Invocation& invocation, const Session& session, ReplyWriter& out) override {
    const std::shared_ptr<const ClusterMap> map = node_.map();
    if (map == nullptr || session.from_proxy) return true;
    const PartitionId partition = map->PartitionOf(invocation.slot);
    const ServerId primary = map->primary(partition).server;
    if (primary == node_.self.id) return true;
    if (session.reads_backups && !invocation.command->writes() &&
        IsBackup(map->group(partition), node_.self.id)) {
      return true;
    }
    WriteMoved(invocation.slot, map->FindServer(primary)->resp_address, out);
    return false;
  }

  void Describe(const Invocation& invocation, Session& session, ReplyWriter& out) override {
    if (invocation.command->id == CommandId::kClusterLog) {
      return TakeLog(invocation.args, session, out);
    }
    RunTopologyCommand(invocation, node_.self, node_.map().get(), session, out);
  }

  std::unique_ptr<Watch> NewWatch() override { return std::make_unique<KeyWatch>(); }

  void Add(const Invocation& invocation, const Session& session, ReplyId reply) override {
    if (invocation.command->scope != Scope::kSweep) return job_->Add(invocation, session, reply);
    sweep_reply_ = reply;
    replies_.Write(reply, [&](ReplyWriter& out) {
      const SweepContext context{node_.map(), node_.map, node_.self.id, session.from_proxy,
                                 random_};
      if (context.map == nullptr) return out.Error(kNotFormed);
      sweep_ = StartSweep(invocation, context, out);
    });
  }

  void AddTransaction(std::span<const Invocation> commands, Watch* watch, const Session& session,
                      ReplyId reply) override {
    job_->AddTransaction(commands, static_cast<KeyWatch*>(watch), session, reply);
  }

  bool full() const override { return false; }

  void StartRound(RoundListener& listener) override {
    if (sweep_ != nullptr && sweep_->PrepareRound(listener)) return node_.submit(sweep_);
    if (job_->PrepareRound(listener)) return node_.submit(job_);
    listener.OnRoundEnd();
  }

  bool PassBuffersTo(Executor& idle) override {
    return job_->PassBuffersTo(*static_cast<NodeExecutor&>(idle).job_);
  }

  std::optional<ReplyId> FinishRound() override {
    if (sweep_ == nullptr) return job_->FinishRound();
    if (!sweep_->FinishRound()) return sweep_reply_;
    replies_.Write(sweep_reply_, [this](ReplyWriter& out) { sweep_->Reply(out); });
    sweep_.reset();
    return std::nullopt;
  }

 private:
  // A message that is taken gets no reply, which would cost as much again.
  void TakeLog(Args args, Session& session, ReplyWriter& out) const {
    if (args.size() == 2) return out.Status(std::to_string(Raw(node_.self.id)));
    if (args.size() > 3) return out.Error(kSyntaxError);
    const absl::Status taken = node_.receive_log(args[2]);
    session.brings_log = taken.ok();
    if (!taken.ok()) out.Error("ERR " + std::string(taken.message()));
  }

  const NodeHandle& node_;
  std::minstd_rand& random_;
  ReplyList& replies_;
  const std::shared_ptr<PipelineJob> job_;
  std::shared_ptr<Sweep> sweep_;
  ReplyId sweep_reply_ = 0;
};

class NodeBackend final : public Backend {
 public:
  NodeBackend(NodeHandle node, const Clock& clock)
      : node_(std::move(node)), clock_(clock), random_(clock.Now().time_since_epoch().count()) {}

  std::unique_ptr<Executor> NewExecutor(ReplyList& replies) override {
    return std::make_unique<NodeExecutor>(node_, clock_, random_, replies);
  }

 private:
  const NodeHandle node_;
  const Clock& clock_;
  std::minstd_rand random_;
};

}  // namespace

std::unique_ptr<Backend> NewNodeBackend(NodeHandle node, const Clock& clock) {
  return std::make_unique<NodeBackend>(std::move(node), clock);
}

}  // namespace thermos::redis

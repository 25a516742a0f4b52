// A client's pipeline as one job, with a step for each command or transaction.
#pragma once

#include <deque>
#include <optional>
#include <vector>

#include "cacheserver/redis/atomic_program.h"
#include "cacheserver/redis/spanning_request.h"
#include "cacheserver/request/job.h"
#include "common/net/client_memory.h"
#include "common/redis/batch.h"

namespace thermos::redis {

// One job is reused for many batches. When replies lack room, the steps that are left run in a
// later round, once the earlier replies have been handed on and room has been set aside.
class PipelineJob final : public Job {
 public:
  PipelineJob(JobRunner& node, net::Scheduler& scheduler, const net::ClientMemory& memory,
              ReplyList& replies)
      : node_(node), scheduler_(scheduler), memory_(memory), replies_(replies) {}

  // As in Batch.
  void Add(const Invocation& invocation, Session& session, ReplyId reply);
  // Its keys must lie in one partition.
  void AddAtomic(const AtomicRequest& request, Session& session, ReplyId reply);
  // A WATCH, or a master's CLUSTER WATCH. It leaves out the keys that `known` has.
  void AddWatch(const Invocation& invocation, std::shared_ptr<const WatchId> id, const Watch* known,
                Session& session, ReplyId reply);
  void StartRound(RoundListener& listener);
  std::optional<ReplyId> FinishRound();

 private:
  // What a step does if it is not one command on keys that lie next to each other.
  struct Compound {
    std::vector<Key> keys;
    // It has one of these.
    const Invocation* command = nullptr;
    std::optional<AtomicProgram> program;
    std::shared_ptr<const WatchId> watch;
  };

  void Run(const Step& step, PartitionKeyspace& keyspace, ByteBuffer& reply) override;
  size_t RunBuffered(const Step& step, Buffer& buffer, ByteBuffer& reply, size_t room) override;
  void Fail(const Step& step, const Failure& failure, ByteBuffer& reply) override;
  bool ClientHasGone() const override { return listener_->ClientHasGone(); }
  void Finish() override { listener_->OnRoundEnd(); }

  Step& AddStep(Slot slot, Session& session, ReplyId reply);
  Compound& MakeCompound(Step& step, std::span<const Invocation> commands);
  ReplyWriter WriterFor(const Step& step, ByteBuffer& reply) const;
  // Asks for the room that the round's first step has lacked, and then submits the round.
  void SubmitWithRoom();
  // Whether the job must not be resent and has steps after this round. Those may have run on other
  // loops, and their replies wait behind this round (R8).
  bool DelaysUnrepeatableReply();
  // Returns nothing for a WATCH.
  static std::optional<AtomicRequest> RequestOf(const Step& step);
  void FindOvertakenSlots(const Step& step);
  // Runs the round's first step across partitions, because its script has used a key beyond its
  // own. That step is then the whole round.
  void RunAcrossPartitions(const Step& step);
  // Ends the round with this reply to these steps.
  void Refuse(std::span<Step> steps, absl::FunctionRef<void(ReplyWriter&)> write);

  JobRunner& node_;
  net::Scheduler& scheduler_;
  const net::ClientMemory& memory_;
  ReplyList& replies_;
  const CommandContext context_{node_.subscriptions(), scheduler_};
  Session* session_ = nullptr;
  RoundListener* listener_ = nullptr;
  std::optional<SpanningRequest> spanning_;
  std::vector<LockMode> overtaken_;  // As in CommandContext, while `spanning_` runs.
  std::deque<Compound> compounds_;
  Instant began_;
  bool has_started_ = false;
};

}  // namespace thermos::redis

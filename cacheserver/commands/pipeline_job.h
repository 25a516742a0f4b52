// A client's pipeline as one job, with a step for each command or transaction.
#pragma once

#include <atomic>
#include <optional>
#include <set>
#include <span>
#include <string_view>
#include <vector>

#include "cacheserver/commands/transaction_step.h"
#include "cacheserver/request/job.h"
#include "common/base/result_budget.h"
#include "common/redis/batch.h"

namespace thermos::redis {

// Used again for batch after batch. When a round's replies grow large, the steps that are left are
// submitted again once those replies have been handed on.
class PipelineJob final : public Job {
 public:
  PipelineJob(ReplyList& replies, ResultBudget* budget, const Clock& clock)
      : replies_(replies), charge_(budget), clock_(clock) {}

  // As in Executor.
  void Add(const Invocation& invocation, const Session& session, ReplyId reply);
  void AddTransaction(std::span<const Invocation> commands, KeyWatch* watch, const Session& session,
                      ReplyId reply);
  // False if there is nothing to submit.
  bool PrepareRound(RoundListener& listener);
  bool PassBuffersTo(PipelineJob& idle);
  std::optional<ReplyId> FinishRound();

  std::span<const Step> steps() const override { return std::span(steps_).subspan(first_); }
  bool skip_recovering() const override { return from_proxy_; }
  bool client_resends() const override { return true; }
  bool must_not_be_resent() const override { return must_not_be_resent_; }
  bool ClientHasGone() const override { return listener_->ClientHasGone(); }
  void Run(size_t step, Keyspace& keyspace) override;
  bool has_had_enough() const override { return end_ < steps_.size(); }
  void OnHeld() override { only_waits_ = !has_had_enough(); }
  void Fail(size_t step, const Failure& failure) override;
  void Finish() override { listener_->OnRoundEnd(); }

 private:
  // What a step does. Without a command it is a transaction.
  struct Task {
    Invocation invocation;
    std::span<const Invocation> transaction;
    KeyWatch* watch = nullptr;
  };

  // All that is needed of a step once it has run, should it still fail.
  struct Receipt {
    ReplyId reply = 0;
    Slot slot{};
  };

  // Where a step's keys are in `keys_`, if they are not next to each other in its request.
  struct GatheredKeys {
    size_t step = 0;
    size_t first = 0;
    size_t count = 0;
  };

  void ServeFor(const Session& session);
  void GatherKeys(std::span<const Invocation> commands);

  ReplyList& replies_;
  ResultCharge charge_;  // For this round's replies.
  const Clock& clock_;
  RoundListener* listener_ = nullptr;
  bool from_proxy_ = false;
  bool must_not_be_resent_ = false;
  std::vector<Step> steps_;
  std::vector<Task> tasks_;
  std::vector<Receipt> receipts_;
  std::atomic<bool> only_waits_ = false;  // Then the round reads neither steps nor tasks any more.
  std::vector<std::string_view> keys_;
  std::vector<GatheredKeys> gathered_;
  // A refused step is sent again, which it can be only if no later one has overtaken it.
  // A master's batch may arrive as several, so there the session keeps the slots.
  std::set<Slot> refused_in_batch_;
  std::set<Slot>* refused_slots_ = &refused_in_batch_;
  // This round does the steps from `first_` up to `end_`.
  size_t first_ = 0;
  size_t end_ = 0;
};

}  // namespace thermos::redis

#include "cacheserver/commands/pipeline_job.h"

#include <algorithm>

#include "cacheserver/commands/failure_reply.h"
#include "cacheserver/commands/handlers.h"
#include "common/resp/limits.h"

namespace thermos::redis {

void PipelineJob::Add(const Invocation& invocation, const Session& session, ReplyId reply) {
  const Command& command = *invocation.command;
  const bool watches = command.id == CommandId::kWatch;
  // Filled in place: copying what has just been written field by field stalls the processor.
  Step& step = steps_.emplace_back();
  step.slot = invocation.slot;
  step.access = AccessOf(invocation, clock_);
  step.allow_backup = session.reads_backups && !command.writes() && !watches;
  step.keys = {&invocation.key(0), invocation.key_count()};
  AddWriteSize(invocation, step.size);
  Task& task = tasks_.emplace_back();
  task.invocation = invocation;
  if (watches) task.watch = static_cast<KeyWatch*>(session.watch.get());
  Receipt& receipt = receipts_.emplace_back();
  receipt.reply = reply;
  receipt.slot = invocation.slot;
  if (command.keys.step > 1) GatherKeys({&invocation, 1});
  ServeFor(session);
}

void PipelineJob::AddTransaction(std::span<const Invocation> commands, KeyWatch* watch,
                                 const Session& session, ReplyId reply) {
  Access access = watch == nullptr ? Access::kNone : Access::kRead;
  for (const Invocation& invocation : commands) access = access | AccessOf(invocation, clock_);
  steps_.push_back(
      {.slot = watch == nullptr ? commands.front().slot : watch->slot,
       .access = access,
       .allow_backup = session.reads_backups && access == Access::kRead && watch == nullptr});
  for (const Invocation& invocation : commands) AddWriteSize(invocation, steps_.back().size);
  tasks_.push_back({.transaction = commands, .watch = watch});
  receipts_.push_back({reply, steps_.back().slot});
  GatherKeys(commands);
  ServeFor(session);
}

void PipelineJob::ServeFor(const Session& session) {
  from_proxy_ = session.from_proxy;
  must_not_be_resent_ = session.has_accumulated;
  refused_slots_ = from_proxy_ ? session.refused_slots.get() : &refused_in_batch_;
}

void PipelineJob::GatherKeys(std::span<const Invocation> commands) {
  const size_t first = keys_.size();
  for (const Invocation& invocation : commands) {
    const size_t count = invocation.key_count();
    for (size_t i = 0; i < count; ++i) keys_.push_back(invocation.key(i));
  }
  gathered_.push_back({steps_.size() - 1, first, keys_.size() - first});
}

bool PipelineJob::PrepareRound(RoundListener& listener) {
  for (const GatheredKeys& keys : gathered_) {
    steps_[keys.step].keys = std::span(keys_).subspan(keys.first, keys.count);
  }
  gathered_.clear();
  listener_ = &listener;
  end_ = steps_.size();
  return first_ < end_;
}

bool PipelineJob::PassBuffersTo(PipelineJob& idle) {
  if (!only_waits_) return false;
  steps_.clear();
  tasks_.clear();
  steps_.swap(idle.steps_);
  tasks_.swap(idle.tasks_);
  return true;
}

std::optional<ReplyId> PipelineJob::FinishRound() {
  charge_.Release();
  first_ = end_;
  if (first_ < receipts_.size()) return receipts_[first_].reply;
  only_waits_.store(false, std::memory_order_relaxed);
  steps_.clear();
  tasks_.clear();
  receipts_.clear();
  refused_in_batch_.clear();
  ClearForReuse(keys_);
  first_ = end_ = 0;
  return std::nullopt;
}

void PipelineJob::Run(size_t step, Keyspace& keyspace) {
  const size_t index = first_ + step;
  if (refused_slots_->contains(steps_[index].slot)) {
    return Fail(step, {.message = "an earlier request for the slot was refused"});
  }
  const Task& task = tasks_[index];
  const Access access = steps_[index].access;
  if (access == Access::kRead && task.watch == nullptr && charge_.OthersHoldTheBudget()) {
    refused_slots_->insert(steps_[index].slot);
    return Fail(step, kTooManyResults);
  }
  const auto accumulates = [](const Invocation& each) { return each.command->accumulates(); };
  must_not_be_resent_ |= task.invocation.command != nullptr
                             ? accumulates(task.invocation)
                             : std::ranges::any_of(task.transaction, accumulates);
  replies_.Write(receipts_[index].reply, [&](ReplyWriter& out) {
    if (task.invocation.command == nullptr) {
      if (task.watch != nullptr && task.watch->Changed(keyspace.now())) return out.NullArray();
      return RunTransaction(task.transaction, access, keyspace, out);
    }
    if (task.watch == nullptr) return RunKeyCommand(task.invocation, access, keyspace, out);
    task.watch->Add(steps_[index].keys, keyspace);
    out.Ok();
  });
  charge_.RaiseTo(replies_.bytes());
  if (replies_.bytes() >= kRoundReplyBytes) end_ = index + 1;
}

void PipelineJob::Fail(size_t step, const Failure& failure) {
  const Receipt& receipt = receipts_[first_ + step];
  using enum Failure::Kind;
  const bool sent_again =
      failure.kind == kMoved || failure.kind == kTryAgain || failure.kind == kClusterDown;
  must_not_be_resent_ |= failure.kind == kOutcomeUnknown;
  if (from_proxy_ && sent_again) refused_slots_->insert(receipt.slot);
  replies_.Write(receipt.reply,
                 [&](ReplyWriter& out) { WriteFailure(receipt.slot, failure, out); });
}

}  // namespace thermos::redis

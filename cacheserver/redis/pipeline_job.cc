#include "cacheserver/redis/pipeline_job.h"

#include <algorithm>
#include <utility>

#include "cacheserver/commands/failure_reply.h"
#include "cacheserver/commands/handlers.h"
#include "common/base/resend.h"
#include "common/redis/syntax/errors.h"

namespace thermos::redis {

Step& PipelineJob::AddStep(Slot slot, Session& session, ReplyId reply) {
  if (steps_.empty()) {
    session_ = &session;
    // A master's batch may arrive as several jobs, so the refused slots are kept in its session.
    terms.refused_slots = session.from_proxy() ? &session.proxy->refused_slots : nullptr;
    must_not_be_resent.store(session.has_accumulated, std::memory_order_relaxed);
  }
  // Filled in place: copying what has just been written field by field stalls the processor.
  Step& step = steps_.emplace_back();
  step.slot = slot;
  step.number = reply;
  return step;
}

void PipelineJob::Add(const Invocation& invocation, Session& session, ReplyId reply) {
  Step& step = AddStep(invocation.slot, session, reply);
  const Needs needs = NeedsOf(invocation, scheduler_);
  step.access = needs.access;
  step.bytes = needs.bytes;
  if (session.reads_backups && !invocation.command->writes()) step.access |= Access::kAllowBackup;
  if (invocation.command->keys.step > 1 || invocation.lone_key != 0) {
    MakeCompound(step, {&invocation, 1}).command = &invocation;
    return;
  }
  step.request = &invocation;
  step.keys = {invocation.args.subspan(invocation.first_key, invocation.keys_in_run),
               invocation.database};
}

void PipelineJob::AddAtomic(const AtomicRequest& request, Session& session, ReplyId reply) {
  Step& step = AddStep(request.footprint.home().value(), session, reply);
  step.access = Access::kBuffered;
  for (const Invocation& each : request.commands) step.access |= NeedsOf(each, scheduler_).access;
  Compound& compound = MakeCompound(step, request.commands);
  if (const Watch* const watch = request.watch) {
    step.access |= Access::kRead;
    compound.keys.insert(compound.keys.end(), watch->keys.begin(), watch->keys.end());
    step.keys = KeyList(compound.keys);
  } else if (session.reads_backups) {
    step.access |= Access::kAllowBackup;
  }
  compound.program.emplace(request, step.access, replies_.protocol(reply),
                           replies_.max_reply_bytes(), context_);
}

void PipelineJob::AddWatch(const Invocation& invocation, std::shared_ptr<const WatchId> id,
                           const Watch* known, Session& session, ReplyId reply) {
  Step& step = AddStep(invocation.slot, session, reply);
  step.access = Access::kRead;
  Compound& compound = MakeCompound(step, {&invocation, 1});
  compound.watch = std::move(id);
  if (known == nullptr) return;
  std::erase_if(compound.keys, [known](Key key) { return known->keys.contains(key); });
  step.keys = KeyList(compound.keys);
}

PipelineJob::Compound& PipelineJob::MakeCompound(Step& step, std::span<const Invocation> commands) {
  Compound& compound = compounds_.emplace_back();
  for (const Invocation& invocation : commands) {
    const size_t count = invocation.key_count();
    for (size_t i = 0; i < count; ++i) compound.keys.push_back(invocation.key(i));
  }
  step.is_compound = true;
  step.request = &compound;
  step.keys = KeyList(compound.keys);
  return compound;
}

void PipelineJob::StartRound(RoundListener& listener) {
  listener_ = &listener;
  if (std::exchange(has_started_, true)) return SubmitWithRoom();
  began_ = scheduler_.Now();
  terms.replies = &replies_.buffer();
  terms.reply_room = memory_.allowance_bytes();
  terms.max_reply_bytes = replies_.max_reply_bytes();
  terms.max_write_bytes = MaxWriteBytes(memory_);
  terms.client_resends = true;
  PlanRound() ? node_.Submit(*this) : listener.OnRoundEnd();
}

void PipelineJob::SubmitWithRoom() {
  const Step& first = round().front();
  if (first.is_out_of_reach) return RunAcrossPartitions(first);
  if (first.reply_bytes > terms.max_reply_bytes) {
    return Refuse(round().first(1), [](ReplyWriter& out) { out.TooLarge(); });
  }
  terms.reply_room = std::clamp<size_t>(first.reply_bytes, kRoundReplyBytes, terms.max_reply_bytes);
  const auto deadline = [this, delays_unrepeatable_reply = DelaysUnrepeatableReply(),
                         began = scheduler_.Now()] {
    if (delays_unrepeatable_reply) return began + kAnswerWithin;
    // A master has other clients behind this job, and asks again itself.
    return terms.refused_slots != nullptr ? began + kMaxPatience : memory_.EndOfWait(began);
  };
  net::AwaitRoom(
      scheduler_, deadline,
      [this] { return listener_->Reserve(replies_.bytes() + terms.reply_room); },
      [this](bool has_room) {
        if (has_room) return node_.Submit(*this);
        Refuse(round(), [](ReplyWriter& out) { out.Error(kNoRoomForReply); });
      });
}

bool PipelineJob::DelaysUnrepeatableReply() {
  return must_not_be_resent && std::to_address(round().end()) != std::to_address(steps_.end());
}

std::optional<AtomicRequest> PipelineJob::RequestOf(const Step& step) {
  if (!step.is_compound) return AtomicRequest::Of(*static_cast<const Invocation*>(step.request));
  const Compound& compound = *static_cast<const Compound*>(step.request);
  if (compound.program) return compound.program->request();
  if (compound.command != nullptr) return AtomicRequest::Of(*compound.command);
  return std::nullopt;
}

void PipelineJob::FindOvertakenSlots(const Step& step) {
  const ClusterMap& map = *node_.map();
  for (const Step& later : std::span(&step + 1, std::to_address(steps_.end()))) {
    if (later.outcome == Step::Outcome::kPending || later.outcome == Step::Outcome::kRefused)
      continue;
    overtaken_.resize(kSlotCount);
    const LockMode mode =
        later.outcome == Step::Outcome::kRead ? LockMode::kShared : LockMode::kExclusive;
    const auto mark = [&](size_t slot) { overtaken_[slot] = std::max(overtaken_[slot], mode); };
    for (size_t i = 0; i < later.keys.size(); ++i) mark(Raw(SlotOf(later.keys[i].name)));
    if (const auto request = RequestOf(later); request && request->footprint.has_script) {
      const auto slots = map.SlotsOf(map.PartitionOf(later.slot));
      for (size_t slot = Raw(slots.first); slot <= Raw(slots.last); ++slot) mark(slot);
    }
  }
}

void PipelineJob::RunAcrossPartitions(const Step& step) {
  const bool delays_unrepeatable_reply = DelaysUnrepeatableReply();
  if (HasAny(step.access, Access::kAccumulates)) must_not_be_resent = true;
  FindOvertakenSlots(step);
  CommandContext context = context_;
  context.overtaken = overtaken_;
  spanning_.emplace(RequestOf(step).value(), *session_, context, replies_, step.number);
  SpanningStep::Terms& rest = spanning_->terms;
  rest.waited += scheduler_.Now() - began_;
  if (delays_unrepeatable_reply)
    rest.patience = std::clamp<Duration>(kAnswerWithin - rest.waited, kPassingDelay,
                                         std::max(rest.patience, kPassingDelay));
  spanning_->StartRound(node_, *listener_);
}

void PipelineJob::Refuse(std::span<Step> steps, absl::FunctionRef<void(ReplyWriter&)> write) {
  for (Step& step : steps) {
    step.outcome = Step::Outcome::kRefused;
    step.reply_begin = replies_.bytes();
    replies_.Write(step.number, write);
    step.reply_bytes = replies_.bytes() - step.reply_begin;
    if (terms.refused_slots != nullptr && replies_.Get(step.number).starts_with("-TRYAGAIN")) {
      terms.refused_slots->emplace(step.slot, kNoRoomForReply.substr(sizeof "TRYAGAIN"));
    }
  }
  listener_->OnRoundEnd();
}

std::optional<ReplyId> PipelineJob::FinishRound() {
  for (const Step& step : round()) {
    if (step.outcome == Step::Outcome::kPending) continue;
    replies_.Place(step.number, step.reply_begin, step.reply_begin + step.reply_bytes);
    replies_.trace(step.number).ran_for = step.ran_for;
  }
  if (spanning_) {
    round().front().outcome = Step::Outcome::kWrote;
    spanning_.reset();
    overtaken_ = std::vector<LockMode>();
  }
  if (PlanRound()) return round().front().number;
  ClearSteps();
  if (!compounds_.empty()) compounds_.clear();
  has_started_ = false;
  return std::nullopt;
}

ReplyWriter PipelineJob::WriterFor(const Step& step, ByteBuffer& reply) const {
  return {reply, replies_.protocol(step.number), terms.max_reply_bytes};
}

void PipelineJob::Run(const Step& step, PartitionKeyspace& keyspace, ByteBuffer& reply) {
  ReplyWriter out = WriterFor(step, reply);
  if (!step.is_compound) {
    return RunKeyCommand(
        {*static_cast<const Invocation*>(step.request), step.access, keyspace, out});
  }
  const Compound& compound = *static_cast<const Compound*>(step.request);
  if (compound.command != nullptr) {
    return RunKeyCommand({*compound.command, step.access, keyspace, out});
  }
  for (const Key key : compound.keys) keyspace.Watch(key, compound.watch);
  out.Ok();
}

size_t PipelineJob::RunBuffered(const Step& step, Buffer& buffer, ByteBuffer& reply, size_t room) {
  const auto* const compound =
      step.is_compound ? static_cast<const Compound*>(step.request) : nullptr;
  if (compound != nullptr && compound->program) return compound->program->Run(buffer, reply, room);
  const auto* const command =
      compound != nullptr ? compound->command : static_cast<const Invocation*>(step.request);
  return AtomicProgram({.commands = {command, 1}}, step.access, replies_.protocol(step.number),
                       terms.max_reply_bytes, context_)
      .Run(buffer, reply, room);
}

void PipelineJob::Fail(const Step& step, const Failure& failure, ByteBuffer& reply) {
  ReplyWriter out = WriterFor(step, reply);
  WriteFailure(step.slot, failure, out);
}

}  // namespace thermos::redis

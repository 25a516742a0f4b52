// A client's request whose keys lie in several partitions, as a step that this server coordinates.
#pragma once

#include "cacheserver/redis/atomic_program.h"
#include "cacheserver/request/spanning_step.h"

namespace thermos::redis {

// It runs in one round, and writes its reply to `replies`.
class SpanningRequest final : public SpanningStep {
 public:
  SpanningRequest(const AtomicRequest& request, Session& session, const CommandContext& context,
                  ReplyList& replies, ReplyId reply);

  void StartRound(JobRunner& node, RoundListener& listener);

 private:
  const Program& program() const override { return *program_; }
  void RefuseAsTooLarge(ByteBuffer& reply) const override;
  bool Reserve(size_t bytes) override { return listener_->Reserve(replies_.bytes() + bytes); }
  bool ClientHasGone() override { return listener_->ClientHasGone(); }
  void Finish(std::string_view reply) override;
  void Fail(const Failure& failure) override;
  void End();

  ReplyList& replies_;
  const ReplyId reply_;
  const Clock& clock_;
  const Instant began_ = clock_.Now();
  std::optional<AtomicProgram> program_;
  RoundListener* listener_ = nullptr;
};

}  // namespace thermos::redis

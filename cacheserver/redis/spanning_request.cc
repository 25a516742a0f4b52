#include "cacheserver/redis/spanning_request.h"

#include <algorithm>
#include <utility>

#include "cacheserver/commands/failure_reply.h"
#include "cacheserver/commands/handlers.h"

namespace thermos::redis {

SpanningRequest::SpanningRequest(const AtomicRequest& request, Session& session,
                                 const CommandContext& context, ReplyList& replies, ReplyId reply)
    : replies_(replies), reply_(reply), clock_(context.clock) {
  slot = request.footprint.home().value_or(Slot{});
  // A cluster client sends what names no key to any server.
  may_have_remote_home = !request.footprint.slot && !session.sees_whole_cluster();
  for (const Invocation& invocation : request.commands) {
    const Needs needs = NeedsOf(invocation, context.clock);
    access |= needs.access;
    bytes += needs.bytes;
    const LockMode mode = ChangesKeys(needs.access) ? LockMode::kExclusive : LockMode::kShared;
    if (invocation.command->covers_database()) whole_database = std::max(whole_database, mode);
    const size_t count = invocation.key_count();
    for (size_t i = 0; i < count; ++i) keys.push_back({invocation.key(i), mode});
  }
  if (request.watch != nullptr) {
    access |= Access::kRead;
    watch = *request.watch->id;
    for (const Key key : request.watch->keys) keys.push_back({key, LockMode::kShared, true});
  }
  const net::ClientMemory& memory = session.port().memory();
  terms = {.fails_fast = session.from_proxy(),
           .client_resends = !session.caller_role,
           .reply_room = memory.allowance_bytes(),
           .max_reply_bytes = replies.max_reply_bytes(),
           .max_write_bytes = MaxWriteBytes(memory)};
  if (session.from_proxy() && session.proxy->timing) {
    terms.waited = session.proxy->timing->waited;
    terms.patience = session.proxy->timing->patience;
  }
  program_.emplace(request, access, replies.protocol(reply), terms.max_reply_bytes, context);
}

void SpanningRequest::StartRound(JobRunner& node, RoundListener& listener) {
  listener_ = &listener;
  node.Coordinate(*this);
}

void SpanningRequest::RefuseAsTooLarge(ByteBuffer& reply) const {
  ReplyWriter(reply, Protocol::kResp2)
      .Error("ERR the keys and values to read would pass the limit of " +
             std::to_string(terms.max_reply_bytes / kMiB) +
             " MiB, so nothing was applied: ask for less at a time");
}

void SpanningRequest::Finish(std::string_view reply) {
  replies_.Write(reply_, [reply](ReplyWriter& out) { out.Encoded(reply); });
  End();
}

void SpanningRequest::Fail(const Failure& failure) {
  replies_.Write(reply_, [&](ReplyWriter& out) { WriteFailure(slot, failure, out); });
  End();
}

// The request works on several servers and holds its locks throughout, so its whole duration counts
// as its running time.
void SpanningRequest::End() {
  replies_.trace(reply_).ran_for = clock_.Now() - began_;
  listener_->OnRoundEnd();
}

}  // namespace thermos::redis

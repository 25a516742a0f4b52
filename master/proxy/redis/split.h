// Cutting a command into a piece for each slot, and making one reply of the pieces' replies.
#pragma once

#include <span>
#include <string_view>

#include "absl/functional/function_ref.h"
#include "common/redis/codec.h"
#include "common/redis/command.h"

namespace thermos::redis {

// Visits the pieces in the order of their slots. Each has its keys in the order of the request.
void ForEachPiece(const Invocation& invocation, absl::FunctionRef<void(Slot, Args)> visit);

// `replies` are those of the pieces, or of all partitions for a sweep, in RESP2.
void WriteMerged(const Invocation& invocation, std::span<const std::string_view> replies,
                 ReplyWriter& out);

// Passes on a RESP2 reply in the protocol of `out`.
void Relay(std::string_view reply, ReplyWriter& out);

}  // namespace thermos::redis

#include "cacheserver/commands/failure_reply.h"

#include <string>

#include "common/redis/syntax/errors.h"

namespace thermos::redis {

void WriteFailure(Slot slot, const Failure& failure, ReplyWriter& out) {
  const auto write = [&](std::string_view code) {
    out.Error(std::string(code).append(failure.message));
  };
  switch (failure.kind) {
    case Failure::Kind::kMoved:
      return WriteMoved(slot, failure.resp_address, out);
    case Failure::Kind::kTryAgain:
      return write("TRYAGAIN ");
    case Failure::Kind::kClusterDown:
      return write("CLUSTERDOWN ");
    case Failure::Kind::kOutOfMemory:
      return write("OOM ");
    case Failure::Kind::kDiskFailure:
      return write("MISCONF ");
    case Failure::Kind::kDamaged:
      return write("ERR ");
    case Failure::Kind::kOutcomeUnknown:
      return write(kUncertain);
  }
}

void WriteMoved(Slot slot, std::string_view resp_address, ReplyWriter& out) {
  if (resp_address.empty()) {
    return out.Error(std::string(kNoRedisPort) + " (slot " + std::to_string(Raw(slot)) + ")");
  }
  std::string error = "MOVED " + std::to_string(Raw(slot)) + " " + std::string(resp_address);
  // Redis writes an IPv6 address bare, and clients cut at the last colon.
  std::erase_if(error, [](char c) { return c == '[' || c == ']'; });
  out.Error(error);
}

}  // namespace thermos::redis

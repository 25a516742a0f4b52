// A command of Scope::kCluster as its handler gets it.
#pragma once

#include <functional>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/functional/function_ref.h"
#include "common/redis/batch.h"

namespace thermos::redis {

using Replies = std::span<const std::string>;

inline std::string Encode(Protocol protocol, absl::FunctionRef<void(ReplyWriter&)> write) {
  ByteBuffer bytes;
  ReplyWriter out(bytes, protocol);
  write(out);
  return std::string(bytes.view());
}

inline std::string ErrorReply(std::string_view text) {
  return Encode(Protocol::kResp2, [text](ReplyWriter& out) { out.Error(text); });
}

// A copy stays valid until `done` is called, which the handler does once, perhaps at once.
struct ClusterCall {
  void Reply(absl::FunctionRef<void(ReplyWriter&)> write) const {
    done(Encode(session.protocol(), write));
  }
  void Fail(std::string_view error) const { done(ErrorReply(error)); }

  // Whether the command is about all cacheservers, and not only this process.
  bool covers_cacheservers() const { return session.sees_whole_cluster() && !session.from_proxy(); }
  // Whether it is about this process too, which those do not include.
  bool covers_self() const { return !covers_cacheservers() || !session.port().is_cluster_node(); }

  // Gives `take` the replies of the cacheservers that it covers, or ends with their error.
  void Ask(std::vector<std::string> request, std::function<void(Replies)> take) const {
    if (!covers_cacheservers()) return take({});
    backend.links().AskAll(std::move(request), ServerLinks::kPatience,
                           [done = done, take = std::move(take)](Replies replies) {
                             const std::string* const error = FirstError(replies);
                             error != nullptr ? done(*error) : take(replies);
                           });
  }

  const Invocation& invocation;
  Session& session;
  Backend& backend;
  std::function<void(std::string_view reply)> done;
};

// Of replies that are integers.
inline int64_t SumOf(Replies replies) {
  int64_t sum = 0;
  for (const std::string& reply : replies) sum += ReplyReader(reply).Next().number;
  return sum;
}

}  // namespace thermos::redis

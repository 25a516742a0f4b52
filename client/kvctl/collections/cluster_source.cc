#include "client/kvctl/collections/cluster_source.h"

#include <string>
#include <utility>

#include "client/kvctl/collections/repeat.h"

namespace thermos::kvctl {
namespace {

// The limits on a reply and on a transaction have no error code of their own.
bool NamesSizeLimit(const std::string& error) {
  return error.find("limit of") != std::string::npos;
}

}  // namespace

absl::StatusOr<std::vector<v1::Reply>> ClusterSource::Run(std::span<const CommandGroup> groups) {
  std::vector<RedisCommand> commands;
  for (const CommandGroup& group : groups)
    commands.insert(commands.end(), group.begin(), group.end());
  auto response = RepeatWhileUnknown([&] { return client_.Execute(commands); });
  if (!response.ok()) {
    const std::string cause(response.status().message());
    const bool is_too_large = NamesSizeLimit(cause) || absl::IsResourceExhausted(response.status());
    return is_too_large ? absl::OutOfRangeError(cause) : response.status();
  }
  if (std::cmp_not_equal(response->replies_size(), commands.size())) {
    return absl::InternalError("the cluster's replies do not match the commands");
  }
  std::vector<v1::Reply> replies;
  for (v1::Reply& reply : *response->mutable_replies()) {
    if (NamesSizeLimit(reply.error())) return absl::OutOfRangeError(reply.error());
    replies.push_back(std::move(reply));
  }
  return replies;
}

}  // namespace thermos::kvctl

// Publishing, and the counts of subscribers. Subscribing is in common/redis.
#include <string>
#include <utility>

#include "cacheserver/commands/handlers.h"
#include "cacheserver/commands/scanning.h"
#include "common/redis/proxy_commands.h"
#include "common/redis/syntax/arguments.h"
#include "common/redis/syntax/glob.h"

namespace thermos::redis {
namespace {

Topic::Kind ChannelKindOf(const Invocation& invocation) {
  const std::string_view name = invocation.command->name;
  return name == "spublish" || name.starts_with("pubsub|shard") ? Topic::Kind::kShardChannel
                                                                : Topic::Kind::kChannel;
}

void WriteCounts(const Invocation& invocation, const SubscriptionTable& table, ReplyWriter& out,
                 absl::FunctionRef<bool(std::string_view channel, ServerId server)> counts) {
  out.Array(2 * (invocation.args.size() - 2));
  for (const std::string_view channel : invocation.args.subspan(2)) {
    out.Bulk(channel);
    out.Integer(table.CountSubscribers(ChannelKindOf(invocation), channel,
                                       [&](ServerId server) { return counts(channel, server); }));
  }
}

}  // namespace

void Publish(const KeyCall& call) {
  if (call.args[2].size() > kMaxPublishedBytes) {
    return call.out.Error("ERR the message passes the limit of " +
                          std::to_string(kMaxPublishedBytes) + " bytes");
  }
  const Topic::Kind kind = ChannelKindOf(call.invocation);
  int64_t budget = kMaxMatchingSteps;
  const std::optional<size_t> receivers =
      call.context->subscriptions.CountReceivers(kind, call.args[1], budget);
  call.buffer().Spend((kMaxMatchingSteps - budget) * kWorkPerMatchingStep);
  if (!receivers) {
    return call.out.Error(
        "ERR the channel takes too long to match against the patterns that clients have subscribed "
        "to");
  }
  call.buffer().Publish(kind == Topic::Kind::kChannel ? MessageKind::kPlain : MessageKind::kShard,
                        call.args[1], call.args[2]);
  call.out.Integer(*receivers);
}

void PubSubChannels(const KeyCall& call) {
  if (call.args.size() > 3) {
    return call.out.Error("ERR unknown subcommand or wrong number of arguments for '" +
                          Echo(call.args[1]) + "'. Try PUBSUB HELP.");
  }
  const size_t start = call.out.size();
  size_t count = 0;
  call.context->subscriptions.VisitTopics(
      ChannelKindOf(call.invocation), [&](std::string_view channel) {
        if (call.args.size() == 2 || Matches(call.args[2], channel, call.buffer())) {
          call.out.Bulk(channel);
          ++count;
        }
        return call.reply_fits() && !call.buffer().must_be_discarded();
      });
  call.out.InsertAt(start, [&] { call.out.Array(count); });
}

void PubSubNumSub(const KeyCall& call) {
  WriteCounts(call.invocation, call.context->subscriptions, call.out,
              [](std::string_view /*channel*/, ServerId /*server*/) { return true; });
}

void WriteShareOfSubscribers(const Invocation& invocation, JobRunner& node, ReplyWriter& out) {
  const ClusterMap* const map = node.map().get();
  WriteCounts(invocation, node.subscriptions(), out,
              [&](std::string_view channel, ServerId server) {
                if (server == ServerId::kNone)
                  server = map->primary(map->PartitionOf(SlotOf(channel))).server;
                return server == node.self().id;
              });
}

void PubSubNumPat(const KeyCall& call) {
  call.out.Integer(call.context->subscriptions.CountTopics(Topic::Kind::kPattern));
}

void ClusterListen(const TopologyCall& call) {
  Session& session = call.session;
  if (!IsFromProxy(session, call.out)) return;
  const std::optional<int64_t> server = ReadInteger(call.args[2], call.out);
  const std::optional<int64_t> kind = server ? ReadInteger(call.args[3], call.out) : std::nullopt;
  const std::optional<int64_t> count = kind ? ReadInteger(call.args[5], call.out) : std::nullopt;
  if (!count) return;
  if (*kind < 0 || std::cmp_greater_equal(*kind, Topic::kKinds) || *count < 0)
    return call.out.Error(kSyntaxError);
  SubscriptionTable& table = call.node.subscriptions();
  std::shared_ptr<Audience>& audience = session.proxy->audience;
  if (audience == nullptr) {
    audience =
        std::make_shared<Audience>(table, static_cast<ServerId>(*server), call.backend.scheduler(),
                                   session.push, session.record.unsent_bytes);
  }
  const Topic topic{static_cast<Topic::Kind>(*kind), std::string(call.args[4])};
  // A subscription that has been confirmed to its client is never refused.
  if (IsWord(call.args[6], "new") && !audience->Has(topic) &&
      table.held_bytes() + topic.held_bytes() > session.port().memory().pool_bytes()) {
    return call.out.Error(
        "ERR the subscriptions of all clients would take more than an eighth of a cacheserver's "
        "--max_memory");
  }
  audience->SetSubscribers(topic, *count);
  call.out.Ok();
}

void ClusterListening(const TopologyCall& call) {
  if (!IsFromProxy(call.session, call.out)) return;
  const std::optional<int64_t> version = ReadInteger(call.args[2], call.out);
  if (!version) return;
  if (Audience* const audience = call.session.proxy->audience.get())
    audience->SetKnownInMap(*version);
  call.out.Ok();
}

}  // namespace thermos::redis

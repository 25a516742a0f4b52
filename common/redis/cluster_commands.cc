#include "common/redis/cluster_commands.h"

#include <algorithm>
#include <chrono>
#include <string>
#include <vector>

#include "common/redis/client_commands.h"
#include "common/redis/config_commands.h"
#include "common/redis/monitor.h"
#include "common/redis/slow_log_commands.h"
#include "common/redis/syntax/arguments.h"

namespace thermos::redis {
namespace {

// Counts are right once a client hears that it has unsubscribed, unless a server is this slow.
constexpr Duration kPatienceToUnsubscribe = std::chrono::milliseconds(500);

void Deliver(const Delivery& delivery, Session& session) {
  ByteBuffer scratch;
  const bool has_pattern = delivery.kind == Topic::Kind::kPattern;
  ReplyWriter out(scratch, session.protocol());
  out.Push(has_pattern ? 4 : 3);
  out.Bulk(has_pattern                              ? "pmessage"
           : delivery.kind == Topic::Kind::kChannel ? "message"
                                                    : "smessage");
  if (has_pattern) out.Bulk(delivery.pattern);
  out.Field(delivery.channel, delivery.payload);
  session.push(scratch.view());
}

Subscriptions& SubscriptionsOf(Session& session, Backend& backend) {
  if (session.subscriptions == nullptr) {
    session.subscriptions = std::make_unique<Subscriptions>(
        backend.broker(), [&session](const Delivery& delivery) { Deliver(delivery, session); });
  }
  return *session.subscriptions;
}

// As Redis has it, shard channels are counted apart from the others.
void Confirm(std::string_view command, Topic::Kind kind, const Topic* topic,
             const Subscriptions& held, ReplyWriter& out) {
  using enum Topic::Kind;
  out.Push(3);
  out.Bulk(command);
  topic != nullptr ? out.Bulk(topic->name) : out.Null();
  out.Integer(kind == kShardChannel ? held.count(kind)
                                    : held.count(kChannel) + held.count(kPattern));
}

Topic::Kind KindOf(std::string_view command) {
  if (command == "subscribe" || command == "unsubscribe") return Topic::Kind::kChannel;
  return command.starts_with('p') ? Topic::Kind::kPattern : Topic::Kind::kShardChannel;
}

std::vector<Topic> TopicsOf(const Invocation& invocation) {
  std::vector<Topic> topics;
  for (const std::string_view name : invocation.args.subspan(1)) {
    topics.push_back({KindOf(invocation.command->name), std::string(name)});
  }
  return topics;
}

void Subscribe(const ClusterCall& call) {
  const auto& [invocation, session, backend, done] = call;
  Subscriptions& held = SubscriptionsOf(session, backend);
  const std::vector<Topic> topics = TopicsOf(invocation);
  const std::string excess = held.CheckLimits(topics, session.port().memory().largest_bytes() / 2);
  if (!excess.empty()) return done(ErrorReply("ERR " + excess));
  std::vector<Topic> added;
  std::string confirmations = Encode(session.protocol(), [&](ReplyWriter& out) {
    for (const Topic& topic : topics) {
      if (held.Add(topic)) added.push_back(topic);
      Confirm(call.invocation.command->name, topic.kind, &topic, held, out);
    }
  });
  backend.links().AskAll({"PING"}, ServerLinks::kPatience,
                         [&held, done = call.done, added = std::move(added),
                          confirmations = std::move(confirmations)](Replies replies) {
                           const std::string* const error = FirstError(replies);
                           if (error == nullptr) return done(confirmations);
                           for (const Topic& topic : added) held.Remove(topic);
                           done(*error);
                         });
}

void Unsubscribe(const ClusterCall& call) {
  const auto& [invocation, session, backend, done] = call;
  Subscriptions& held = SubscriptionsOf(session, backend);
  const Topic::Kind kind = KindOf(invocation.command->name);
  const std::vector<Topic> topics =
      invocation.args.size() > 1 ? TopicsOf(invocation) : held.Of(kind);
  const size_t before = held.count(kind);
  const std::string confirmations = Encode(session.protocol(), [&](ReplyWriter& out) {
    if (topics.empty()) Confirm(call.invocation.command->name, kind, nullptr, held, out);
    for (const Topic& topic : topics) {
      held.Remove(topic);
      Confirm(call.invocation.command->name, kind, &topic, held, out);
    }
  });
  if (held.count(kind) == before) return done(confirmations);
  backend.links().AskAll(
      {"PING"}, kPatienceToUnsubscribe,
      [done = call.done, confirmations](Replies /*replies*/) { done(confirmations); });
}

void KillScripts(const ClusterCall& call) {
  call.backend.links().AskAll(
      {"CLUSTER", "KILL"}, ServerLinks::kPatience, [done = call.done](Replies replies) {
        if (const std::string* const error = FirstError(replies)) return done(*error);
        const bool none =
            std::ranges::all_of(replies, [](auto& reply) { return reply == ":0\r\n"; });
        done(none ? "-NOTBUSY No scripts in execution right now.\r\n" : "+OK\r\n");
      });
}

}  // namespace

void RunClusterCommand(const ClusterCall& call) {
  const Command& command = *call.invocation.command;
  if (command.name == "script|kill") return KillScripts(call);
  if (command.name == "config|set") return SetConfig(call);
  if (command.name == "client|kill") return KillClients(call);
  if (command.name == "monitor") return StartMonitor(call);
  if (command.first_word() == "slowlog") return RunSlowLogCommand(call);
  if (command.first_word() == "latency") return RunLatencyCommand(call);
  (command.name.ends_with("unsubscribe") ? Unsubscribe : Subscribe)(call);
}

bool IsForSubscribers(const Command& command) {
  const std::string_view name = command.name;
  return name.ends_with("subscribe") || name == "ping" || name == "quit" || name == "reset";
}

}  // namespace thermos::redis

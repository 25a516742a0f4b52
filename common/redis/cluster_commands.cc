#include "common/redis/cluster_commands.h"

#include <algorithm>
#include <chrono>
#include <string>
#include <vector>

#include "common/redis/arguments.h"
#include "common/redis/errors.h"

namespace thermos::redis {
namespace {

using Done = std::function<void(std::string_view)>;
using Replies = std::span<const std::string>;

// Counts are right once a client hears that it has unsubscribed, unless a server is this slow.
constexpr Duration kPatienceToUnsubscribe = std::chrono::milliseconds(500);
constexpr Duration kConfigPollInterval = std::chrono::milliseconds(20);

std::string Encode(Protocol protocol, absl::FunctionRef<void(ReplyWriter&)> write) {
  ByteBuffer bytes;
  ReplyWriter out(bytes, protocol);
  write(out);
  return std::string(bytes.view());
}

std::string ErrorReply(const std::string& text) {
  return Encode(Protocol::kResp2, [&text](ReplyWriter& out) { out.Error(text); });
}

const std::string* FirstError(Replies replies) {
  const auto found = std::ranges::find_if(replies, [](auto& reply) { return IsError(reply); });
  return found == replies.end() ? nullptr : &*found;
}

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

void Subscribe(const Invocation& invocation, Session& session, Backend& backend, const Done& done) {
  Subscriptions& held = SubscriptionsOf(session, backend);
  const std::vector<Topic> topics = TopicsOf(invocation);
  const std::string excess = held.CheckLimits(topics, session.port().memory().largest_bytes() / 2);
  if (!excess.empty()) return done(ErrorReply("ERR " + excess));
  std::vector<Topic> added;
  std::string confirmations = Encode(session.protocol(), [&](ReplyWriter& out) {
    for (const Topic& topic : topics) {
      if (held.Add(topic)) added.push_back(topic);
      Confirm(invocation.command->name, topic.kind, &topic, held, out);
    }
  });
  backend.broker().AskAll({"PING"}, Broker::kPatience,
                          [&held, done, added = std::move(added),
                           confirmations = std::move(confirmations)](Replies replies) {
                            const std::string* const error = FirstError(replies);
                            if (error == nullptr) return done(confirmations);
                            for (const Topic& topic : added) held.Remove(topic);
                            done(*error);
                          });
}

void Unsubscribe(const Invocation& invocation, Session& session, Backend& backend,
                 const Done& done) {
  Subscriptions& held = SubscriptionsOf(session, backend);
  const Topic::Kind kind = KindOf(invocation.command->name);
  const std::vector<Topic> topics =
      invocation.args.size() > 1 ? TopicsOf(invocation) : held.Of(kind);
  const size_t before = held.count(kind);
  const std::string confirmations = Encode(session.protocol(), [&](ReplyWriter& out) {
    if (topics.empty()) Confirm(invocation.command->name, kind, nullptr, held, out);
    for (const Topic& topic : topics) {
      held.Remove(topic);
      Confirm(invocation.command->name, kind, &topic, held, out);
    }
  });
  if (held.count(kind) == before) return done(confirmations);
  backend.broker().AskAll({"PING"}, kPatienceToUnsubscribe,
                          [done, confirmations](Replies /*replies*/) { done(confirmations); });
}

void KillScripts(Backend& backend, const Done& done) {
  backend.broker().AskAll({"CLUSTER", "KILL"}, Broker::kPatience, [done](Replies replies) {
    if (const std::string* const error = FirstError(replies)) return done(*error);
    const bool none = std::ranges::all_of(replies, [](auto& reply) { return reply == ":0\r\n"; });
    done(none ? "-NOTBUSY No scripts in execution right now.\r\n" : "+OK\r\n");
  });
}

// Each cacheserver that lacks the setting asks the leading master for it, in its next heartbeat.
void AwaitEvents(KeyspaceEvents events, Backend& backend, Instant deadline, const Done& done) {
  const auto on_answers = [events, &backend, deadline, done](Replies replies) {
    if (const std::string* const error = FirstError(replies)) return done(*error);
    if (std::ranges::count(replies, ":0\r\n") == 0 &&
        backend.map()->settings.keyspace_events == events) {
      return done("+OK\r\n");
    }
    if (backend.scheduler().Now() >= deadline) {
      return done("-TRYAGAIN no master has taken the setting yet: see kvctl status\r\n");
    }
    backend.alarms().Set(kConfigPollInterval,
                         [=, &backend] { AwaitEvents(events, backend, deadline, done); });
  };
  backend.broker().AskAll({"CLUSTER", "NOTIFY", events.ToString()}, Broker::kPatience, on_answers);
}

void SetConfig(Args args, Backend& backend, const Done& done) {
  if (args.size() % 2 != 0) return done(ErrorReply(ArityError("config|set")));
  for (size_t i = 2; i < args.size(); i += 2) {
    if (IsWord(args[i], "notify-keyspace-events")) continue;
    return done(ErrorReply("ERR Unknown option or number of arguments for CONFIG SET - '" +
                           Echo(args[i]) + "'. Use `kvctl config set` for Thermos's settings"));
  }
  const std::optional<KeyspaceEvents> events = KeyspaceEvents::Parse(args.back());
  if (!events) {
    return done(ErrorReply(
        "ERR CONFIG SET failed (possibly related to argument 'notify-keyspace-events') - Invalid "
        "event class character. Use 'Ag$lshzxeKEtmdn'."));
  }
  AwaitEvents(*events, backend, backend.scheduler().Now() + Broker::kPatience, done);
}

}  // namespace

void RunClusterCommand(const Invocation& invocation, Session& session, Backend& backend,
                       const Done& done) {
  const std::string_view name = invocation.command->name;
  if (name == "script|kill") return KillScripts(backend, done);
  if (name == "config|set") return SetConfig(invocation.args, backend, done);
  (name.ends_with("unsubscribe") ? Unsubscribe : Subscribe)(invocation, session, backend, done);
}

bool IsForSubscribers(const Command& command) {
  const std::string_view name = command.name;
  return name.ends_with("subscribe") || name == "ping" || name == "quit" || name == "reset";
}

}  // namespace thermos::redis

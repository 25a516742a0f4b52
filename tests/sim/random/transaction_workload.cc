#include "tests/sim/random/transaction_workload.h"

#include <glog/logging.h>

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "common/redis/blocked_request.h"
#include "common/resp/reply_reader.h"

namespace thermos {
namespace {

// Checking a history costs exponentially in these.
constexpr int kMaxOpenPerFamily = 6;
constexpr int kMaxUnknownPerFamily = 3;
constexpr int kKeysPerFamily = 4;

// Keys are the only words with a colon, but for the pattern of KEYS.
std::string FirstKeyOf(const std::vector<Words>& commands) {
  for (const Words& command : commands) {
    for (const std::string& word : command) {
      if (word.find(':') != std::string::npos && !word.ends_with('*')) return word;
    }
  }
  return "";
}

// Whether the error tells what the keys hold.
bool IsAboutKeys(std::string_view error) {
  return error.starts_with("-ERR no such key") || error.starts_with("-WRONGTYPE") ||
         error.starts_with("-NOGROUP") || error.starts_with("-BUSYGROUP");
}

// Any error but UNCERTAIN promises that nothing happened. So do an EXEC that gives null, and a wait
// that ends without an element.
bool IsRefusal(std::string_view reply, const std::vector<Words>& commands) {
  if (redis::IsBlockedReply(reply)) return true;  // A master does the waiting itself.
  if (reply == "*-1\r\n" || (reply == "$-1\r\n" && commands[0][0] == "BLMOVE")) return true;
  return resp::IsError(reply) && !reply.starts_with("-UNCERTAIN") &&
         (commands.size() > 1 || !IsAboutKeys(reply));
}

// Runs the commands that its arguments list, each after its length. It replies as EXEC does, and
// so names no key but the first. Then it publishes that it has run.
constexpr char kScript[] = R"(
  local replies, at = {}, 2
  while at <= #ARGV do
    local length = tonumber(ARGV[at])
    replies[#replies + 1] = redis.pcall(unpack(ARGV, at + 1, at + length))
    at = at + length + 1
  end
  redis.call('publish', 'scripts', ARGV[1])
  return replies)";

// Scripts are refused those that can block.
bool FitsInScript(const Words& command) {
  return !command[0].starts_with("BL") && !command[0].starts_with("BR") &&
         !command[0].starts_with("BZ") && command[0] != "XREADGROUP";
}

Words ScriptOf(const std::vector<Words>& commands, const std::string& name) {
  const std::string key = FirstKeyOf(commands);
  Words words = {"EVAL", kScript, "1", key, name};
  for (const Words& command : commands) {
    words.push_back(absl::StrCat(command.size()));
    words.insert(words.end(), command.begin(), command.end());
  }
  return words;
}

}  // namespace

TransactionWorkload::TransactionWorkload(SimCluster& cluster, bool flushes)
    : cluster_(cluster),
      random_(cluster.world().random()),
      loop_(cluster.redis_client(SimRedisClient::Mode::kDirect).loop()),
      flushes_left_(flushes ? 2 : 0) {}

void TransactionWorkload::Burst() {
  Family& family = ChooseFamily();
  for (int64_t left = random_.Among({0, 0, 1, 1, 3}); left > 0; --left) {
    if (family.under_way + family.unknown >= kMaxOpenPerFamily) break;
    random_.OneIn(6) ? BeginWithWatch(family) : Begin(family);
  }
  if (subscriber_ == nullptr || !subscriber_->is_usable()) Subscribe();
  // Several masters promise an order only while they agree on a leader.
  if (!cluster_.has_etcd() && random_.OneIn(6)) ProbeOrder();
}

void TransactionWorkload::Subscribe() {
  const Way way = random_.Among({Way::kThroughMaster, Way::kAsClusterClient});
  const Route route = ChooseRoute(way, 0, absl::StrCat(random_.Bits()));
  Network& network = cluster_.network();
  subscriber_ =
      std::make_shared<SimRedisConnection>(network, loop_, network.RedisPortAt(route.address));
  subscriber_->on_message = [this,
                             heard = std::set<std::string>()](std::string_view payload) mutable {
    CHECK(heard.emplace(payload).second) << "the message of script " << payload << " came twice";
    heard_scripts_.emplace(payload);
  };
  subscriber_->Send({{"SUBSCRIBE", "scripts"}}, SimCluster::kPatience,
                    [](const Replies& /*replies*/) {});
}

// Mostly the newest, so that its users collide. The keys of the others have gone cold.
TransactionWorkload::Family& TransactionWorkload::ChooseFamily() {
  if (!families_.empty() && !random_.OneIn(40)) {
    Family& chosen =
        random_.OneIn(8) ? families_[random_.Between(0, families_.size() - 1)] : families_.back();
    if (chosen.unknown < kMaxUnknownPerFamily) return chosen;
  }
  Family& family = families_.emplace_back();
  family.prefix = absl::StrCat("t", families_.size(), ":");
  if (!random_.OneIn(3)) family.type = static_cast<ModelType>(random_.Between(1, 5));
  family.database = random_.Among({0, 0, 1, 15});
  // The last two share a slot, so that one can take the other's pages.
  for (int i = 0; i < kKeysPerFamily; ++i) {
    const bool has_tag = family.type != ModelType::kString && i >= kKeysPerFamily - 2;
    family.keys.push_back(
        absl::StrCat(family.prefix, i, has_tag ? absl::StrCat("{", families_.size(), "}") : ""));
  }
  return family;
}

Words TransactionWorkload::ChooseCommand(const Family& family,
                                         const std::vector<std::string>& keys) {
  if (keys.size() > 1 && random_.OneIn(24)) return {"KEYS", family.prefix + "*"};
  if (keys.size() > 1 && random_.OneIn(80) && flushes_left_-- > 0) return {"FLUSHALL"};
  return maker_.Make(family.type, keys);
}

TransactionWorkload::Route TransactionWorkload::ChooseRoute(Way way, int database,
                                                            const std::string& key) {
  std::vector<std::string> addresses;
  if (way == Way::kThroughMaster) {
    for (const SimMaster* master : cluster_.masters()) addresses.push_back(master->name());
  } else {
    for (const SimServer* server : cluster_.servers()) {
      const std::shared_ptr<const ClusterMap> map = server->node().map();
      if (map && map->primary(map->PartitionOf(SlotOf(key))).server == server->id()) {
        addresses.push_back(server->info().resp_address);
      }
    }
  }
  return {way, addresses.empty() ? "" : random_.Among(addresses), database};
}

TransactionWorkload::Link TransactionWorkload::Connect(const Route& route) {
  while (auto idle = idle_.extract(route)) {
    if (idle.mapped()->is_usable()) return std::move(idle.mapped());
  }
  Network& network = cluster_.network();
  return std::make_shared<SimRedisConnection>(network, loop_, network.RedisPortAt(route.address));
}

void TransactionWorkload::Send(const Link& link, const std::vector<Words>& requests,
                               std::function<void(const Replies&)> done) {
  ++calls_under_way_;
  const Duration timeout =
      is_healthy_ ? SimCluster::kPatience / 2 : random_.Among({150ms, 600ms, 1500ms, 1500ms});
  link->Send(requests, timeout, [this, link, done = std::move(done)](const Replies& replies) {
    --calls_under_way_;
    done(replies);
  });
}

void TransactionWorkload::Begin(Family& family) {
  const Way way = random_.Among({Way::kThroughMaster, Way::kAsClusterClient, Way::kAsMaster});
  const std::vector<std::string> keys =
      way == Way::kAsClusterClient ? std::vector{random_.Among(family.keys)} : family.keys;
  SeenTransaction transaction;
  for (int64_t left = random_.Among({1, 1, 2, 3, 4}); left > 0; --left) {
    transaction.commands.push_back(ChooseCommand(family, keys));
  }
  const Route route = ChooseRoute(way, family.database, FirstKeyOf(transaction.commands));
  Run(family, route, Connect(route), std::move(transaction));
}

void TransactionWorkload::BeginWithWatch(Family& family) {
  const Route route = ChooseRoute(Way::kThroughMaster, family.database);
  const Link link = Connect(route);
  const std::string key = random_.Among(family.keys);
  const std::string other = random_.Among(family.keys);
  const Words read = family.type == ModelType::kString ? Words{"MGET", key, other}
                                                       : CommandMaker::WholeRead(family.type, key);
  const auto execute = [=, this, &family](const std::string& reply) {
    Run(family, route, link,
        {.commands = {ChooseCommand(family, family.keys), ChooseCommand(family, family.keys)},
         .watched = {{read, reply}}});
  };
  ++family.under_way;
  Send(link, {{"SELECT", absl::StrCat(family.database)}, {"WATCH", key, other}},
       [=, this, &family](const Replies& replies) {
         --family.under_way;
         if (replies != Replies(2, "+OK\r\n")) return;
         Run(family, route, link, {.commands = {read}}, execute);
       });
}

void TransactionWorkload::Run(Family& family, const Route& route, const Link& link,
                              SeenTransaction transaction,
                              const std::function<void(const std::string&)>& then) {
  const bool is_multi = transaction.commands.size() > 1;
  std::vector<Words> requests;
  if (route.way == Way::kAsMaster) {
    requests.push_back({"CLUSTER", "PROXY", absl::StrCat(Raw(cluster_id_))});
  }
  if (route.database != 0) requests.push_back({"SELECT", absl::StrCat(route.database)});
  // The last reads must not count as writes, which a disk may still refuse.
  const bool is_script = !is_healthy_ && is_multi && transaction.watched.empty() &&
                         std::ranges::all_of(transaction.commands, FitsInScript) &&
                         random_.OneIn(2);
  const std::string script = is_script ? absl::StrCat(++scripts_made_) : "";
  if (is_script) {
    requests.push_back(ScriptOf(transaction.commands, script));
  } else {
    if (is_multi) requests.push_back({"MULTI"});
    requests.insert(requests.end(), transaction.commands.begin(), transaction.commands.end());
    if (is_multi) requests.push_back({"EXEC"});
  }
  transaction.called = cluster_.world().now();
  ++family.under_way;
  Send(link, requests, [=, this, &family, count = requests.size()](const Replies& replies) mutable {
    --family.under_way;
    const std::string reply = replies.size() == count ? replies.back() : "-UNCERTAIN";
    CHECK(route.way != Way::kThroughMaster || !reply.starts_with("-CROSSSLOT"));
    CHECK(!reply.starts_with("-ERR") || !IsRefusal(reply, transaction.commands)) << reply;
    CHECK(!is_healthy_ || !resp::IsError(reply)) << "in a healthy cluster: " << reply;
    if (IsRefusal(reply, transaction.commands) || !link->has_opened()) {
      if (is_script) refused_scripts_.insert(script);
      return cluster_.world().Trace(route.address, "refuses " + Describe(transaction) + reply);
    }
    if (!reply.starts_with("-UNCERTAIN")) {
      resp::ReplyReader reader(reply);
      if (is_multi) reader.Next();
      transaction.replies.emplace();
      for (const Words& command : transaction.commands) {
        transaction.replies->push_back(
            TextOfReply(reader.NextWhole(), CommandMaker::HasUnorderedReply(command)));
      }
    }
    Record(family, transaction);
    if (!transaction.replies) return;
    if (then) return then(transaction.replies->front());
    idle_.emplace(route, link);
  });
}

void TransactionWorkload::Record(Family& family, SeenTransaction transaction) {
  // A client that has waited takes from the key that woke it, whatever the others hold by then.
  if (const Words first = transaction.commands[0]; transaction.commands.size() == 1 &&
                                                   first[0] == "BLPOP" && first.size() > 3 &&
                                                   transaction.replies != Replies{"WRONGTYPE "}) {
    for (const std::string& key : {first[1], first[2]}) {
      transaction.commands = {{first[0], key, first[3]}};
      const std::string reply = transaction.replies ? transaction.replies->front() : key;
      if (reply.starts_with(key)) Record(family, transaction);
    }
    return;
  }
  World& world = cluster_.world();
  transaction.returned = world.now();
  if (world.tracing()) world.Trace("transactions", Describe(transaction));
  if (!transaction.replies && std::ranges::none_of(transaction.commands, CommandMaker::Writes))
    return;
  if (!transaction.replies) ++family.unknown;
  if (std::ranges::count(transaction.commands, Words{"FLUSHALL"}) > 0) {
    SeenTransaction& flush = flushes_.emplace_back(transaction);
    flush.commands.resize(1);
    flush.commands[0] = {"FLUSHALL", family.prefix};
    flush.watched.clear();
    if (flush.replies) flush.replies = {"OK "};
  }
  family.history.push_back(std::move(transaction));
}

void TransactionWorkload::ProbeOrder() {
  OrderProbe& probe = probes_.emplace_back();
  probe.first = absl::StrCat("first", probes_.size());
  probe.second = absl::StrCat("second", probes_.size());
  const Route route = ChooseRoute(Way::kThroughMaster);
  const Link link = Connect(route);
  Send(link, {{"SET", probe.first, "1"}, {"SET", probe.second, "1"}},
       [=, this, &probe](const Replies& replies) {
         probe.is_acknowledged = replies == Replies(2, "+OK\r\n");
         idle_.emplace(route, link);
       });
  ++calls_under_way_;
  cluster_.world().After(cluster_.network().Latency() * random_.Between(1, 4), [this, &probe] {
    --calls_under_way_;
    ReadInReverse(probe);
  });
}

void TransactionWorkload::ReadInReverse(OrderProbe& probe) {
  const Route route = ChooseRoute(Way::kThroughMaster);
  const Link link = Connect(route);
  Send(link, {{"EXISTS", probe.second}}, [=, this, &probe](const Replies& second) {
    const Words read =
        random_.OneIn(2) ? Words{"EXISTS", probe.first} : Words{"EXISTS", probe.first, "missing"};
    Send(link, {read}, [=, this, &probe](const Replies& first) {
      probe.was_seen_out_of_order = second == Replies{":1\r\n"} && first == Replies{":0\r\n"};
      idle_.emplace(route, link);
    });
  });
}

void TransactionWorkload::ReadEveryKey() {
  is_healthy_ = true;
  idle_.clear();
  for (Family& family : families_) {
    Words read = {"MGET"};
    read.insert(read.end(), family.keys.begin(), family.keys.end());
    SeenTransaction reads{.commands = {read}};
    for (size_t i = 0; family.type != ModelType::kString && i < family.keys.size(); ++i) {
      reads.commands.push_back(CommandMaker::WholeRead(family.type, family.keys[i]));
    }
    const Route route = ChooseRoute(Way::kThroughMaster, family.database);
    Run(family, route, Connect(route), std::move(reads));
  }
  cluster_.RunUntil("every family of keys is read", [this] { return idle(); });
}

void TransactionWorkload::CheckSerializable() const {
  for (const std::string& script : refused_scripts_) {
    CHECK(!heard_scripts_.contains(script)) << "script " << script << " was refused, but published";
  }
  for (const Family& family : families_) {
    std::vector<SeenTransaction> history = family.history;
    for (const SeenTransaction& flush : flushes_) {
      if (flush.commands[0][1] != family.prefix) history.push_back(flush);
    }
    const SeenTransaction* const violation =
        FindViolation(history, cluster_.options().settings.eviction != Eviction::kNone);
    if (violation == nullptr) continue;
    std::string lines;
    for (const std::string& key : family.keys) {
      absl::StrAppend(&lines, "\n", key, " is in partition ", Raw(cluster_.PartitionOf(key)));
    }
    for (const SeenTransaction& each : history) {
      if (each.called > violation->returned) continue;
      absl::StrAppend(&lines, &each == violation ? "\n> " : "\n  ", Describe(each));
    }
    LOG(FATAL) << "a history is not strictly serializable:" << lines;
  }
}

void TransactionWorkload::CheckPipelineOrder() const {
  for (const OrderProbe& probe : probes_) {
    CHECK(!probe.is_acknowledged || !probe.was_seen_out_of_order)
        << probe.first << " was missing after " << probe.second << " had been seen";
  }
}

}  // namespace thermos

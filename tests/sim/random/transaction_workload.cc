#include "tests/sim/random/transaction_workload.h"

#include <glog/logging.h>

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "common/resp/reply_reader.h"

namespace thermos {
namespace {

// Checking a history costs exponentially in these.
constexpr int kMaxOpenPerFamily = 6;
constexpr int kMaxUnknownPerFamily = 3;
constexpr int kKeysPerFamily = 4;

bool Writes(const Words& command) {
  const std::string& name = command[0];
  return name != "GET" && name != "MGET" && name != "STRLEN" && name != "EXISTS" && name != "KEYS";
}

std::string FirstKeyOf(const std::vector<Words>& commands) {
  for (const Words& command : commands) {
    if (command[0] != "KEYS" && command[0] != "FLUSHALL") return command[1];
  }
  return "";
}

// Any error but UNCERTAIN promises that nothing happened. So does an EXEC that gives null.
bool IsRefusal(std::string_view reply, bool is_multi) {
  return reply == "*-1\r\n" || (resp::IsError(reply) && !reply.starts_with("-UNCERTAIN") &&
                                (is_multi || !reply.starts_with("-ERR no such key")));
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
  // Several masters promise an order only while they agree on a leader.
  if (!cluster_.has_etcd() && random_.OneIn(6)) ProbeOrder();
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
  for (int i = 0; i < kKeysPerFamily; ++i) family.keys.push_back(absl::StrCat(family.prefix, i));
  return family;
}

// No two are alike. Some are long enough to be patched, and a few to need room for a reply.
std::string TransactionWorkload::NewValue() {
  std::string value = absl::StrCat("v", ++values_made_, ".");
  value.append(random_.OneIn(64) ? 5000 : random_.Among({0, 0, 10, 200}), 'a' + values_made_ % 26);
  return value;
}

Words TransactionWorkload::ChooseCommand(const Family& family,
                                         const std::vector<std::string>& keys) {
  const size_t index = random_.Between(0, keys.size() - 1);
  const std::string& key = keys[index];
  if (keys.size() == 1 || random_.OneIn(2)) {
    const std::string name =
        random_.Among({"GET", "GET", "GET", "APPEND", "APPEND", "SET", "DEL", "STRLEN"});
    return name == "APPEND" || name == "SET" ? Words{name, key, NewValue()} : Words{name, key};
  }
  const std::string& other = keys[(index + random_.Between(1, keys.size() - 1)) % keys.size()];
  if (random_.OneIn(12)) return {"KEYS", family.prefix + "*"};
  if (random_.OneIn(40) && flushes_left_-- > 0) return {"FLUSHALL"};
  const std::string name = random_.Among(
      {"MGET", "MGET", "MGET", "MSET", "MSET", "MSETNX", "RENAME", "COPY", "DEL", "EXISTS"});
  if (name.starts_with("MSET")) return {name, key, NewValue(), other, NewValue()};
  if (name == "COPY") return {name, key, other, "REPLACE"};
  Words words = {name, key, other};
  if (name == "MGET" && random_.OneIn(2)) words.insert(words.end(), keys.begin(), keys.end());
  return words;
}

TransactionWorkload::Route TransactionWorkload::ChooseRoute(Way way, const std::string& key) {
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
  return {way, addresses.empty() ? "" : random_.Among(addresses)};
}

TransactionWorkload::Link TransactionWorkload::Connect(const Route& route) {
  while (auto idle = idle_.extract(route)) {
    if (idle.mapped()->is_usable()) return std::move(idle.mapped());
  }
  Network& network = cluster_.network();
  return std::make_shared<SimRedisConnection>(network, loop_, network.RedisPortAt(route.second));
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
  const Route route = ChooseRoute(way, FirstKeyOf(transaction.commands));
  Run(family, route, Connect(route), std::move(transaction));
}

void TransactionWorkload::BeginWithWatch(Family& family) {
  const Route route = ChooseRoute(Way::kThroughMaster);
  const Link link = Connect(route);
  const std::string key = random_.Among(family.keys);
  const std::string other = random_.Among(family.keys);
  const auto execute = [=, this, &family](const std::string& values) {
    const Words value = absl::StrSplit(values, ' ');
    Run(family, route, link,
        {.commands = {ChooseCommand(family, family.keys), ChooseCommand(family, family.keys)},
         .watched = {{key, value[0]}, {other, value[1]}}});
  };
  ++family.under_way;
  Send(link, {{"WATCH", key, other}}, [=, this, &family](const Replies& replies) {
    --family.under_way;
    if (replies != Replies{"+OK\r\n"}) return;
    Run(family, route, link, {.commands = {{"MGET", key, other}}}, execute);
  });
}

void TransactionWorkload::Run(Family& family, const Route& route, const Link& link,
                              SeenTransaction transaction,
                              const std::function<void(const std::string&)>& then) {
  const bool is_multi = transaction.commands.size() > 1;
  std::vector<Words> requests;
  if (route.first == Way::kAsMaster) {
    requests.push_back({"CLUSTER", "PROXY", absl::StrCat(Raw(cluster_id_))});
  }
  if (is_multi) requests.push_back({"MULTI"});
  requests.insert(requests.end(), transaction.commands.begin(), transaction.commands.end());
  if (is_multi) requests.push_back({"EXEC"});
  transaction.called = cluster_.world().now();
  ++family.under_way;
  Send(link, requests, [=, this, &family, count = requests.size()](const Replies& replies) mutable {
    --family.under_way;
    const std::string reply = replies.size() == count ? replies.back() : "-UNCERTAIN";
    CHECK(route.first != Way::kThroughMaster || !reply.starts_with("-CROSSSLOT"));
    CHECK(!reply.starts_with("-ERR") || !IsRefusal(reply, is_multi)) << reply;
    CHECK(!is_healthy_ || !resp::IsError(reply)) << "in a healthy cluster: " << reply;
    if (IsRefusal(reply, is_multi) || !link->has_opened()) {
      return cluster_.world().Trace(route.second, "refuses " + Describe(transaction) + reply);
    }
    if (!reply.starts_with("-UNCERTAIN")) {
      resp::ReplyReader reader(reply);
      if (is_multi) reader.Next();
      transaction.replies.emplace();
      for (const Words& command : transaction.commands) {
        transaction.replies->push_back(TextOfReply(reader.NextWhole(), command[0] == "KEYS"));
      }
    }
    Record(family, transaction);
    if (!transaction.replies) return;
    if (then) return then(transaction.replies->front());
    idle_.emplace(route, link);
  });
}

void TransactionWorkload::Record(Family& family, SeenTransaction transaction) {
  World& world = cluster_.world();
  transaction.returned = world.now();
  if (world.tracing()) world.Trace("transactions", Describe(transaction));
  if (!transaction.replies && std::ranges::none_of(transaction.commands, Writes)) return;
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
    const Route route = ChooseRoute(Way::kThroughMaster);
    Run(family, route, Connect(route), {.commands = {read}});
  }
  cluster_.RunUntil("every family of keys is read", [this] { return idle(); });
}

void TransactionWorkload::CheckSerializable() const {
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

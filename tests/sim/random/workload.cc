#include "tests/sim/random/workload.h"

#include <glog/logging.h>

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "tests/sim/cluster/operations.h"

namespace thermos {
namespace {

using Kind = Observation::Kind;

// Checking a history costs exponentially in these.
constexpr int kMaxUnansweredPerKey = 6;
constexpr int kPopularKeys = 4;
constexpr Duration kMaxPause = 25ms;

// One server's clock sets an expiry and another's judges it, each in whole milliseconds.
constexpr Duration kClockError = 2 * Process::kMaxWallSkew + 2ms;

// A few are too large to be answered without room in a server's memory for clients.
int LargeValueBytes(Random& random) { return random.OneIn(16) ? 6000 : 700; }

v1::Operation ToOperation(const std::string& key, const Observation& planned) {
  const auto put = [&](v1::PutRequest::Condition condition) {
    v1::Operation operation = PutOf(key, planned.value, planned.ttl);
    operation.mutable_put()->set_condition(condition);
    operation.mutable_put()->set_expected_value(planned.expected);
    return operation;
  };
  switch (planned.kind) {
    case Kind::kPut:
      return put(v1::PutRequest::ALWAYS);
    case Kind::kPutIfAbsent:
      return put(v1::PutRequest::IF_ABSENT);
    case Kind::kPutIfPresent:
      return put(v1::PutRequest::IF_PRESENT);
    case Kind::kPutIfEqual:
      return put(v1::PutRequest::IF_EQUAL);
    case Kind::kDelete:
      return DeleteOf(key);
    case Kind::kIncrement:
      return IncrementOf(key);
    case Kind::kExpire:
      return ExpireOf(key, planned.ttl);
    case Kind::kGet:
      break;
  }
  return GetOf(key);
}

Observation::Reply ToReply(const v1::Result& result) {
  if (result.has_increment()) return {true, absl::StrCat(result.increment().value())};
  return {result.get().found() || result.put().applied() || result.delete_().found() ||
              result.expire().found(),
          result.get().value()};
}

}  // namespace

Workload::Workload(SimCluster& cluster)
    : cluster_(cluster),
      random_(cluster.world().random()),
      keys_(random_.Between(30, random_.Among({100, 300}))),
      usual_value_bytes_(random_.Among({20, 60, 60, 200})) {
  for (size_t i = 0; i < keys_.size(); ++i) {
    keys_[i] = {.name = absl::StrCat("k", i), .counter = random_.OneIn(8)};
  }
  for (const auto mode : {SimRedisClient::Mode::kThroughProxy, SimRedisClient::Mode::kDirect}) {
    if (!random_.OneIn(3)) redis_clients_.push_back(&cluster.redis_client(mode));
  }
  SendToEveryKey(cluster.client(), Kind::kPut);
  if (flushes_ || !random_.OneIn(4)) transactions_.emplace(cluster, flushes_);
  KeepSending();
}

void Workload::KeepSending() {
  if (stopped_) return;
  if (random_.OneIn(12)) focus_ = random_.Between(0, keys_.size() - 1);
  if (random_.OneIn(shrinking_ ? 20 : 80)) shrinking_ = !shrinking_;
  Burst();
  cluster_.world().After(random_.UpTo(kMaxPause), [this] { KeepSending(); });
}

void Workload::Burst() {
  for (SimClient& client : cluster_.clients()) {
    Send(client, Plan(3), random_.Among({30ms, 150ms, 600ms}));
  }
  if (transactions_ && !stopped_) transactions_->Burst();
  if (redis_clients_.empty() || random_.OneIn(2)) return;
  Send(*random_.Among(redis_clients_), Plan(random_.Among({3, 3, 12})),
       random_.Among({30ms, 150ms, 600ms, 1500ms}));
}

std::vector<Workload::Planned> Workload::Plan(int64_t most_operations) {
  std::vector<Planned> plan;
  for (int64_t left = random_.Between(0, most_operations); left > 0; --left) {
    Key& key = ChooseKey();
    if (key.unanswered >= kMaxUnansweredPerKey) continue;
    ++key.unanswered;
    plan.push_back({&key, ChooseOperation(key)});
    if (random_.OneIn(4)) {
      cluster_.world().After(random_.UpTo(kMaxPause), [this, &key] { Probe(key); });
    }
  }
  return plan;
}

Workload::Key& Workload::ChooseKey() {
  const size_t spread = random_.OneIn(3) ? kPopularKeys : keys_.size();
  return keys_[(focus_ + random_.Between(0, spread - 1)) % keys_.size()];
}

Observation Workload::ChooseOperation(const Key& key) {
  if (random_.OneIn(3)) return {.kind = Kind::kGet};
  if (shrinking_ && !random_.OneIn(4)) return {.kind = Kind::kDelete};
  if (key.counter && !random_.OneIn(4)) return {.kind = Kind::kIncrement};
  Observation planned{.kind = random_.Among({Kind::kPut, Kind::kPut, Kind::kPut, Kind::kPut,
                                             Kind::kPutIfAbsent, Kind::kPutIfPresent,
                                             Kind::kPutIfEqual, Kind::kDelete, Kind::kExpire})};
  if (planned.kind == Kind::kDelete) return planned;
  if (random_.OneIn(planned.kind == Kind::kExpire ? 2 : 8))
    planned.ttl = 1ms * random_.Between(1, 800);
  if (planned.kind != Kind::kExpire) planned.value = NewValue(key);
  if (planned.kind == Kind::kPutIfEqual) planned.expected = key.last_seen;
  return planned;
}

// No two are alike, so a read tells which write it saw. Many fit the place of the last, and what
// they have in common drifts.
std::string Workload::NewValue(const Key& key) {
  ++values_made_;
  if (key.counter) return absl::StrCat(values_made_ * 1000);
  const int64_t bytes =
      !key.last_seen.empty() && random_.OneIn(3)
          ? std::ssize(key.last_seen) - random_.Among({0, 0, 2, 7})
          : random_.Between(1, random_.OneIn(16) ? LargeValueBytes(random_) : usual_value_bytes_);
  if (values_made_ > keys_.size() && random_.OneIn(300))
    first_letter_ = random_.Among({'a', 'A', '!'});
  const bool is_noise = random_.OneIn(8);
  std::string value = absl::StrCat("v", values_made_, ".");
  while (std::ssize(value) < bytes) {
    value += static_cast<char>(is_noise ? random_.Between(' ', '~')
                                        : first_letter_ + (values_made_ + value.size()) % 26);
  }
  return value;
}

template <typename Client>
void Workload::Send(Client& client, std::vector<Planned> plan, Duration timeout) {
  if (plan.empty()) return;
  v1::BatchRequest batch;
  for (Planned& planned : plan) {
    planned.observation.called = cluster_.world().now();
    *batch.add_operations() = ToOperation(planned.key->name, planned.observation);
  }
  ++calls_under_way_;
  client.Submit(std::move(batch), timeout,
                [this, &client, plan = std::move(plan)](v1::BatchResponse&& response) mutable {
                  --calls_under_way_;
                  CHECK_EQ(response.results_size(), std::ssize(plan));
                  for (size_t i = 0; i < plan.size(); ++i)
                    Record(client, std::move(plan[i]), response.results(i));
                });
}

// Reads the key at each server that takes itself for its primary, as a client with any old map
// could. A router would soon be stuck behind a write to a deposed one, and see nothing stale.
void Workload::Probe(Key& key) {
  for (SimServer* server : cluster_.servers()) {
    const std::shared_ptr<const ClusterMap> map = server->node().map();
    if (stopped_ || server->paused() || !map ||
        map->primary(map->PartitionOf(SlotOf(key.name))).server != server->id()) {
      continue;
    }
    const auto done = [this, server, &key,
                       called = cluster_.world().now()](v1::BatchResponse&& response) {
      ++key.unanswered;  // Only now, since a server that crashes never answers.
      Record(*server, {&key, {.called = called}}, response.results(0));
    };
    server->Serve(BatchOf(GetOf(key.name)), /*patience=*/0us, done);
  }
}

void Workload::Record(const Process& client, Planned planned, const v1::Result& result) {
  World& world = cluster_.world();
  Key& key = *planned.key;
  Observation& seen = planned.observation;
  seen.returned = world.now();
  if (result.has_error()) {
    ++errors_;
    CHECK(result.error().code() != v1::Error::NOT_AN_INTEGER &&
          result.error().code() != v1::Error::INVALID_ARGUMENT)
        << key.name << ": " << result.error().message();
  } else {
    seen.reply = ToReply(result);
    if (seen.reply->hit) key.last_seen = seen.value + seen.reply->value;
  }
  if (world.tracing()) {
    world.Trace(client.name(), absl::StrCat(key.name, " ", Describe(seen), " ",
                                            result.error().ShortDebugString()));
  }
  const bool unknown = result.has_error() && seen.kind != Kind::kGet &&
                       result.error().code() == v1::Error::OUTCOME_UNKNOWN;
  if (!unknown) --key.unanswered;
  if (seen.kind != Kind::kGet && random_.OneIn(2)) {
    world.After(0us, [this, &key] { Probe(key); });
  }
  if (unknown || seen.reply) key.history.push_back(std::move(seen));
}

template <typename Client>
void Workload::SendToEveryKey(Client& client, Kind kind) {
  std::vector<Planned> plan;
  plan.reserve(keys_.size());
  for (Key& key : keys_) {
    ++key.unanswered;
    plan.push_back({&key, {.kind = kind, .value = kind == Kind::kPut ? NewValue(key) : ""}});
  }
  errors_ = 0;
  Send(client, std::move(plan), SimCluster::kPatience / 2);
  cluster_.RunUntil("every key has answered", [this] { return calls_under_way_ == 0; });
  CHECK_EQ(errors_, 0) << "operations of " << client.name() << " failed in a healthy cluster";
}

void Workload::ReadEveryKey() {
  cluster_.RunUntil("every call has ended", [this] {
    return calls_under_way_ == 0 && (!transactions_ || transactions_->idle());
  });
  if (transactions_) transactions_->ReadEveryKey();
  SendToEveryKey(cluster_.client(), Kind::kGet);
  for (SimRedisClient* client : redis_clients_) {
    client->Reset();
    SendToEveryKey(*client, Kind::kGet);
  }
}

void Workload::CheckNothingInvented() const {
  for (const Key& key : keys_) {
    for (const Observation& read : key.history) {
      if (key.counter || read.kind != Kind::kGet || !read.reply->hit) continue;
      CHECK_EQ(std::ranges::count(key.history, read.reply->value, &Observation::value), 1)
          << key.name << " showed a value that it was never given: " << Describe(read);
    }
  }
}

void Workload::CheckLinearizable() const {
  const bool loses_keys = flushes_ || cluster_.options().settings.eviction != Eviction::kNone;
  if (transactions_) transactions_->CheckSerializable();
  if (transactions_ && !loses_keys) transactions_->CheckPipelineOrder();
  for (const Key& key : keys_) {
    const Observation* const violation = FindViolation(key.history, kClockError, loses_keys);
    if (violation == nullptr) continue;
    std::string lines;
    for (const Observation& each : key.history) {
      absl::StrAppend(&lines, &each == violation ? "\n> " : "\n  ", Describe(each));
    }
    LOG(FATAL) << "the history of " << key.name << ", in partition "
               << cluster_.PartitionOf(key.name) << ", is not linearizable:" << lines;
  }
}

}  // namespace thermos

// One cacheserver on one event loop and on two, without a network. Each loop has clients that send
// pipelines of 64, half of them writes, for keys of all partitions. So with two loops half of the
// requests are handed over.
#include <benchmark/benchmark.h>
#include <glog/logging.h>

#include <atomic>
#include <deque>
#include <random>
#include <string>
#include <thread>
#include <vector>

#include "absl/strings/str_format.h"
#include "cacheserver/node/node.h"
#include "cacheserver/redis/node_backend.h"
#include "common/map/map_codec.h"
#include "common/net/loop.h"
#include "common/redis/connection.h"
#include "thermos/internal/control.pb.h"

namespace thermos {
namespace {

constexpr int kKeys = 1'000'000;
constexpr int kPartitions = 120;
constexpr int kPipeline = 64;
constexpr int kClientsPerLoop = 12;
constexpr std::chrono::seconds kRunTime(2);

struct Exchange {
  std::string requests;
  std::string replies;
};

// `key_at` gives the number of each request's key, and whether it is written.
std::vector<Exchange> MakeExchanges(const std::function<std::pair<int, bool>(int)>& key_at) {
  std::vector<Exchange> exchanges(kKeys / kPipeline);
  for (int i = 0; i < kKeys; ++i) {
    const auto [number, writes] = key_at(i);
    const std::string key = absl::StrFormat("$16\r\nbench:%010d\r\n", number);
    const std::string value = absl::StrFormat("$32\r\n%032d\r\n", number);
    Exchange& exchange = exchanges[i / kPipeline];
    exchange.requests.append(writes ? "*3\r\n$3\r\nSET\r\n" : "*2\r\n$3\r\nGET\r\n").append(key);
    if (writes) exchange.requests += value;
    exchange.replies += writes ? "+OK\r\n" : value;
  }
  return exchanges;
}

// The exchanges that all clients take from, until `end` of them have been taken.
struct Load {
  const std::vector<Exchange>* exchanges = nullptr;
  std::atomic<size_t> taken = 0;
  std::atomic<size_t> end = 0;
  std::atomic<int> busy_clients = 0;
};

// The server's end of a client that sends its next pipeline when the last has been answered.
class BenchClient final : public net::Stream {
 public:
  BenchClient(net::Loop& loop, Load& load) : loop_(loop), load_(load) {
    open_ = true;
    Next();
  }

 private:
  void Next() {
    const size_t index = load_.taken++;
    readable_ = index < load_.end;
    if (!readable_) return void(--load_.busy_clients);
    const Exchange& exchange = (*load_.exchanges)[index % load_.exchanges->size()];
    requests_ = exchange.requests;
    replies_ = exchange.replies;
  }

  bool Read(ByteBuffer& input, size_t /*bytes*/) override {
    input.Append(requests_);
    readable_ = false;
    return true;
  }
  void Write(std::string_view& bytes) override {
    CHECK(replies_.starts_with(bytes)) << bytes;
    replies_.remove_prefix(std::exchange(bytes, {}).size());
    if (!replies_.empty()) return;
    loop_.Defer([this] {
      Next();
      Notify();
    });
  }
  void EndWrites() override {}
  bool HasHungUp() const override { return false; }
  bool HasInput() const override { return readable_; }

  net::Loop& loop_;
  Load& load_;
  std::string_view requests_;
  std::string_view replies_;
};

// The primary of every partition, without backups.
class LoneServer final : private NodeShell {
 public:
  explicit LoneServer(uint32_t loops)
      : self_{.id = ServerId{1}, .name = "s1", .address = "s1:1", .loops = loops},
        loops_(net::MakeLoops(loops)) {
    internal::Directive directive;
    *directive.mutable_map() = ToProto(ClusterMap{.cluster_id = ClusterId{1},
                                                  .version = 1,
                                                  .servers = {self_},
                                                  .groups = {kPartitions, {{{self_.id}}}}});
    directive.set_lease_asked_at_us(SystemClock().Now().time_since_epoch().count());
    directive.set_lease_us(Duration(std::chrono::hours(1)).count());
    CHECK_EQ(node_.OnDirective(directive), absl::OkStatus());
    for (size_t i = 0; i < loops; ++i) {
      connections_.emplace_back(
          port_, *loops_[i],
          redis::NewNodeBackend(node_.loop(i), *loops_[i], memory_, /*dial=*/nullptr));
      loops_[i]->set_turn_handler([this, i] { node_.loop(i).EndTurn(); });
      Work(i);
    }
    for (const auto& loop : loops_) loop->Start("loop");
  }
  ~LoneServer() {
    for (const auto& loop : loops_) loop->Stop();
  }

  // Runs `meanwhile`, and returns when all clients have had their last reply.
  void Serve(Load& load, absl::FunctionRef<void()> meanwhile) {
    load.busy_clients = kClientsPerLoop * static_cast<int>(loops_.size());
    for (size_t i = 0; i < loops_.size(); ++i) {
      loops_[i]->Post([this, i, &load] {
        for (int client = 0; client < kClientsPerLoop; ++client) {
          connections_[i].Add(std::make_unique<BenchClient>(*loops_[i], load), "", "");
        }
      });
    }
    meanwhile();
    while (load.busy_clients > 0) std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }

 private:
  void Work(size_t i) {
    loops_[i]->At(SystemClock().Now() + node_.loop(i).Work(), [this, i] { Work(i); });
  }

  void Post(size_t loop, net::Task task) override { loops_[loop]->Post(std::move(task)); }
  void Call(size_t loop, absl::FunctionRef<void()> task) override { loops_[loop]->Call(task); }
  void WakeStream(size_t /*loop*/, const PeerStreamId& /*stream*/) override {}
  void OnStreamsChanged(size_t /*loop*/) override {}
  void WakeWork(size_t /*loop*/) override {}
  void Compute(std::function<void()> task) override { task(); }
  void WakeLeases() override {}
  void WakeTicker() override {}
  void WakeLogSaver() override {}
  void WakeDiskTasks() override {}
  void SendHeartbeat(internal::Heartbeat /*heartbeat*/) override {}

  const ServerInfo self_;
  net::ClientMemory memory_{1024 * kMiB};
  const net::Loops loops_;
  Node node_{{self_}, SystemClock(), *this};
  redis::Port port_{{.kind = redis::PortKind::kClusterNode}, SystemClock(), memory_};
  std::deque<redis::ConnectionSet> connections_;
};

void EventLoops(benchmark::State& state) {
  const std::vector<Exchange> writes = MakeExchanges([](int i) { return std::pair(i, true); });
  std::minstd_rand random(1);
  const std::vector<Exchange> mixed =
      MakeExchanges([&random](int i) { return std::pair<int, bool>(random() % kKeys, i % 2); });
  Load fill{.exchanges = &writes, .end = writes.size()};
  Load load{.exchanges = &mixed, .end = SIZE_MAX};
  LoneServer server(state.range(0));
  server.Serve(fill, [] {});
  for ([[maybe_unused]] const auto iteration : state) {
    server.Serve(load, [&] {
      std::this_thread::sleep_for(kRunTime);
      load.end = 0;
    });
  }
  state.SetItemsProcessed(static_cast<int64_t>(load.taken) * kPipeline);
}
BENCHMARK(EventLoops)->Arg(1)->Arg(2)->Iterations(1)->UseRealTime();

}  // namespace
}  // namespace thermos

BENCHMARK_MAIN();

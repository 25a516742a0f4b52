// The simulator has one thread. This runs nodes as their shell does, for ThreadSanitizer.
#include <gtest/gtest.h>

#include <array>
#include <atomic>
#include <deque>
#include <filesystem>
#include <functional>
#include <future>
#include <mutex>
#include <thread>
#include <vector>

#include "cacheserver/commands/kv_batch_job.h"
#include "cacheserver/disk/data_directory.h"
#include "cacheserver/node/node.h"
#include "common/kv/operation.h"
#include "common/map/map_codec.h"
#include "common/process/locked_directory.h"
#include "common/process/resources.h"
#include "thermos/internal/control.pb.h"
#include "thermos/internal/peer.pb.h"

namespace thermos {
namespace {

constexpr int kServers = 5;
constexpr int kCounters = 300;

ServerId IdOf(int server) { return static_cast<ServerId>(server + 1); }

// One 3+2 group: servers 0 to 2 are its primaries.
ClusterMap FirstMap() {
  ClusterMap map{.cluster_id = ClusterId{1}, .version = 1, .hash_seed = 1, .block_bytes = 256};
  map.settings.failure_timeout =
      std::chrono::seconds(3);  // No master restarts a fill that times out.
  for (int i = 0; i < kServers; ++i) {
    map.servers.push_back({IdOf(i), "s" + std::to_string(i), "server:" + std::to_string(i + 1)});
  }
  map.groups.push_back({{{IdOf(0)}, {IdOf(1)}, {IdOf(2)}},
                        {{IdOf(3), FillId::kFounding, true}, {IdOf(4), FillId::kFounding, true}}});
  return map;
}

// Real files, which go with it. Its log files are so small that checkpoints follow one another.
struct TemporaryDisk {
  explicit TemporaryDisk(const ServerInfo& server)
      : path(std::filesystem::temp_directory_path() / ("thermos-" + std::to_string(RandomId()))),
        directory(LockDirectory(path, "cacheserver").value()),
        data(DataDirectory::Open(*directory,
                                 {.new_id = DiskId{Raw(server.id)}, .log_file_bytes = 1024})
                 .value()) {}
  ~TemporaryDisk() { std::filesystem::remove_all(path); }

  const std::filesystem::path path;
  const std::unique_ptr<Directory> directory;
  const std::unique_ptr<DataDirectory> data;
};

// Its threads poll, so it needs no waking.
class Cluster final : public NodeShell {
 public:
  explicit Cluster(WalMode wal) : map_(FirstMap()) {
    for (const ServerInfo& server : map_.servers) {
      DataDirectory* const disk =
          wal == WalMode::kOff ? nullptr : disks_.emplace_back(server).data.get();
      nodes_.push_back(std::make_unique<Node>(NodeOptions{.self = server, .wal = wal, .disk = disk},
                                              SystemClock(), *this));
    }
    Change([](ClusterMap& /*map*/) {});
    for (const auto& node : nodes_) {
      Repeat([&node] { node->Tick(); });
      Repeat([&node] { node->Work(); });
      Repeat([&node] { node->OnLogAlarm(); });
      for (const Lane lane : kLanes) Repeat([&, lane] { Pump(*node, lane); });
      if (wal == WalMode::kOff) continue;
      Repeat([&node] { node->SaveLog(); });
      Repeat([&node] { node->TendDisk(); });
    }
  }

  // Tells only one server, which tells the others.
  void Change(const std::function<void(ClusterMap&)>& change) {
    internal::Directive directive;
    {
      const std::lock_guard lock(mutex_);
      ++map_.version;
      change(map_);
      *directive.mutable_map() = ToProto(map_);
    }
    EXPECT_TRUE(nodes_[4]->OnDirective(directive).ok());
  }

  void AwaitHeartbeat(int server, const std::function<bool(const internal::Heartbeat&)>& wanted) {
    for (;; std::this_thread::sleep_for(kPollInterval)) {
      const std::lock_guard lock(mutex_);
      if (wanted(heartbeats_[server])) return;
    }
  }

  // Repeats the increment until it is applied, or may have been.
  std::optional<int64_t> Increment(int counter, int64_t delta) {
    v1::BatchRequest batch;
    v1::IncrementRequest& request = *batch.add_operations()->mutable_increment();
    request.set_key("counter" + std::to_string(counter));
    request.set_delta(delta);
    for (;; std::this_thread::sleep_for(kPollInterval)) {
      const std::shared_ptr<const ClusterMap> map = nodes_[4]->map();
      Node& node = *nodes_[Raw(map->primary(map->PartitionOf(SlotOf(request.key()))).server) - 1];
      const auto answer = std::make_shared<std::promise<v1::Result>>();
      node.Submit(MakeBatchJob(batch, kMaxPatience, map, [answer](v1::BatchResponse&& response) {
        answer->set_value(response.results(0));
      }));
      const v1::Result result = answer->get_future().get();
      if (!result.has_error()) return result.increment().value();
      if (result.error().code() == v1::Error::OUTCOME_UNKNOWN) return std::nullopt;
    }
  }

 private:
  static constexpr Duration kPollInterval{500};

  void WakeStream(ServerId /*peer*/, Lane /*lane*/) override {}
  void WakeWorker() override {}
  void WakeTicker() override {}
  void SetLogAlarm(std::optional<Duration> /*delay*/) override {}
  void SendHeartbeat(internal::Heartbeat heartbeat) override {
    const std::lock_guard lock(mutex_);
    heartbeats_[heartbeat.server().id() - 1].Swap(&heartbeat);
  }

  void Pump(Node& from, Lane lane) {
    for (const auto& to : nodes_) {
      internal::PeerMessage message;
      if (!from.TakePeerMessage(to->self().id, lane, message)) continue;
      EXPECT_TRUE(to->OnPeerMessage(message).ok());
    }
  }

  void Repeat(std::function<void()> step) {
    threads_.emplace_back([step = std::move(step)](const std::stop_token& stop) {
      for (; !stop.stop_requested(); std::this_thread::sleep_for(kPollInterval)) step();
    });
  }

  std::mutex mutex_;
  ClusterMap map_;
  std::array<internal::Heartbeat, kServers> heartbeats_;
  std::deque<TemporaryDisk> disks_;
  std::vector<std::unique_ptr<Node>> nodes_;
  std::vector<std::jthread> threads_;
};

void CountThroughAFailoverAndAFill(Cluster& cluster) {
  std::array<std::atomic<int64_t>, kCounters> acknowledged{};
  std::array<std::atomic<int64_t>, kCounters> attempted{};
  std::atomic<int> done = 0;
  std::vector<std::jthread> clients(4);
  for (size_t i = 0; i < clients.size(); ++i) {
    clients[i] = std::jthread([&, counter = i * 71](const std::stop_token& stop) mutable {
      for (; !stop.stop_requested(); counter = (counter + 1) % kCounters, ++done) {
        ++attempted[counter];
        if (cluster.Increment(counter, 1)) ++acknowledged[counter];
      }
    });
  }
  cluster.AwaitHeartbeat(
      0, [&](const auto& beat) { return done > 2 * kCounters && beat.usage().cold_bytes() > 0; });

  cluster.Change([](ClusterMap& map) { map.groups[0].primaries[0] = {IdOf(3), Epoch{2}, true}; });
  cluster.AwaitHeartbeat(
      3, [](const auto& beat) { return beat.decodes_size() == 1 && beat.decodes(0).done(); });
  cluster.Change([](ClusterMap& map) {
    map.groups[0].primaries[0].decoding = false;
    map.groups[0].backups[0] = {IdOf(0), FillId{map.version}};
  });
  for (const int primary : {1, 2, 3}) {
    cluster.AwaitHeartbeat(primary, [](const auto& beat) {
      return beat.fills_size() == 1 && beat.fills(0).state() == internal::FillReport::COMPLETE;
    });
  }
  clients.clear();

  for (int counter = 0; counter < kCounters; ++counter) {
    const int64_t value = cluster.Increment(counter, 0).value();
    EXPECT_GE(value, acknowledged[counter]);
    EXPECT_LE(value, attempted[counter]);
  }
}

TEST(ThreadedNodes, CountersSurviveAFailoverAndAFillUnderLoad) {
  Cluster cluster(WalMode::kOff);
  CountThroughAFailoverAndAFill(cluster);
}

TEST(ThreadedNodes, LogAndCheckpointsAreWrittenMeanwhile) {
  Cluster cluster(WalMode::kSync);
  CountThroughAFailoverAndAFill(cluster);
  cluster.AwaitHeartbeat(3, [](const auto& beat) { return beat.disk().checkpoints() > 0; });
}

}  // namespace
}  // namespace thermos

// The simulator has one thread and no sockets. This runs whole servers, for the sanitizers.
#include "cacheserver/server/cache_server.h"

#include <gtest/gtest.h>

#include <array>
#include <atomic>
#include <deque>
#include <filesystem>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

#include "cacheserver/disk/data_directory.h"
#include "common/base/protocol.h"
#include "common/map/map_codec.h"
#include "common/process/locked_directory.h"
#include "common/process/resources.h"
#include "common/resp/client.h"
#include "common/rpc/control_methods.h"
#include "thermos/internal/control.pb.h"

namespace thermos {
namespace {

constexpr int kServers = 5;
constexpr int kGroups = 3;
constexpr int kCounters = 900;
constexpr Duration kPollInterval{500};

ServerId IdOf(int server) { return static_cast<ServerId>(server + 1); }

std::unique_ptr<net::Listener> FreePort() { return net::Listener::Bind({"127.0.0.1", 0}).value(); }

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

// Servers of one to three loops, in 3+2 groups whose primaries are at first servers 0 to 2. The
// test is their master.
class Cluster {
 public:
  explicit Cluster(WalMode wal) {
    std::vector<CacheServer::Ports> ports;
    for (int i = 0; i < kServers; ++i) {
      ports.push_back({FreePort(), FreePort(), FreePort()});
      map_.servers.push_back({.id = IdOf(i),
                              .name = "s" + std::to_string(i),
                              .address = ports[i].grpc->address().ToString(),
                              .resp_address = ports[i].redis->address().ToString(),
                              .peer_address = ports[i].peers->address().ToString(),
                              .loops = i % 3 + 1U});
    }
    map_.groups.assign(kGroups,
                       {{{IdOf(0)}, {IdOf(1)}, {IdOf(2)}},
                        {{IdOf(3), FillId::kFounding, true}, {IdOf(4), FillId::kFounding, true}}});
    std::unique_ptr<net::Listener> listener = FreePort();
    const std::vector masters = {listener->address().ToString()};
    master_.Add(rpc::kControlAttend.path,
                [this](size_t) { return std::make_shared<Attend>(*this); });
    master_.Start(std::move(listener));
    loop_.Start("master");
    for (int i = 0; i < kServers; ++i) {
      const ServerInfo self = map().servers[i];
      DataDirectory* const disk =
          wal == WalMode::kOff ? nullptr : disks_.emplace_back(self).data.get();
      servers_.emplace_back(NodeOptions{.self = self, .wal = wal, .disk = disk},
                            std::move(ports[i]), masters);
    }
  }
  ~Cluster() { loop_.Stop(); }

  ClusterMap map() {
    const std::lock_guard lock(mutex_);
    return map_;
  }
  // Tells only one server, which tells the others.
  void Change(const std::function<void(Group&, uint64_t version)>& change) {
    const std::lock_guard lock(mutex_);
    ++map_.version;
    for (Group& group : map_.groups) change(group, map_.version);
  }

  void AwaitHeartbeat(int server, const std::function<bool(const internal::Heartbeat&)>& wanted) {
    for (;; std::this_thread::sleep_for(kPollInterval)) {
      const std::lock_guard lock(mutex_);
      if (wanted(heartbeats_[server])) return;
    }
  }

 private:
  class Attend final : public rpc::Call {
   public:
    explicit Attend(Cluster& cluster) : Call(kPeerLimits), cluster_(cluster) {}

   private:
    void OnMessage(ByteBuffer& bytes) override {
      internal::Heartbeat heartbeat;
      ASSERT_TRUE(Parse(bytes, heartbeat));
      internal::Directive directive;
      directive.set_protocol(kProtocol);
      if (const uint64_t id = heartbeat.server().id(); id != 0) {
        const std::lock_guard lock(cluster_.mutex_);
        if (heartbeat.map_version() == 0 || id == kServers) {
          *directive.mutable_map() = ToProto(cluster_.map_);
        }
        cluster_.heartbeats_[id - 1] = heartbeat;
      }
      Send(directive);
    }

    Cluster& cluster_;
  };

  std::mutex mutex_;
  // No master restarts a fill that times out.
  ClusterMap map_{.cluster_id = ClusterId{1},
                  .version = 1,
                  .hash_seed = 1,
                  .block_bytes = 256,
                  .settings = {.failure_timeout = std::chrono::seconds(5)}};
  std::array<internal::Heartbeat, kServers> heartbeats_;
  net::Loop loop_;
  rpc::Server master_{std::vector{&loop_}};
  std::deque<TemporaryDisk> disks_;
  std::deque<CacheServer> servers_;
};

// A Redis Cluster client for one thread.
class Counter {
 public:
  explicit Counter(Cluster& cluster) : cluster_(cluster) {}

  // Repeats the increment until it is applied, or may have been.
  std::optional<int64_t> Add(int counter, int64_t delta) {
    const std::string key = "counter" + std::to_string(counter);
    for (;; std::this_thread::sleep_for(kPollInterval)) {
      const ServerId primary = map_.primary(map_.PartitionOf(SlotOf(key))).server;
      if (!clients_.contains(primary)) {
        clients_.emplace(primary, net::DialerOn(loop_)(map_.FindServer(primary)->resp_address));
      }
      resp::Client& client = clients_.at(primary);
      client.Queue({{"INCRBY", key, std::to_string(delta)}});
      client.Flush();
      std::optional<std::string_view> reply;
      loop_.RunUntil([&] { return (reply = client.NextReply()).has_value(); }, Instant::max());
      if (!resp::IsError(*reply)) return resp::ReplyReader(*reply).Next().number;
      if (reply->starts_with("-UNCERTAIN")) return std::nullopt;
      EXPECT_FALSE(reply->starts_with("-OOM")) << *reply;
      map_ = cluster_.map();
    }
  }

 private:
  Cluster& cluster_;
  ClusterMap map_ = cluster_.map();
  net::Loop loop_;
  std::map<ServerId, resp::Client> clients_;
};

void CountThroughAFailoverAndAFill(Cluster& cluster) {
  std::array<std::atomic<int64_t>, kCounters> acknowledged{};
  std::array<std::atomic<int64_t>, kCounters> attempted{};
  std::atomic<int> done = 0;
  std::vector<std::jthread> clients(4);
  for (size_t i = 0; i < clients.size(); ++i) {
    clients[i] = std::jthread([&, counter = i * 211](const std::stop_token& stop) mutable {
      for (Counter client(cluster); !stop.stop_requested(); counter = (counter + 1) % kCounters) {
        ++attempted[counter];
        if (client.Add(counter, 1)) ++acknowledged[counter];
        ++done;
      }
    });
  }
  cluster.AwaitHeartbeat(
      0, [&](const auto& beat) { return done > 2 * kCounters && beat.usage().cold_bytes() > 0; });

  cluster.Change([](Group& group, uint64_t) { group.primaries[0] = {IdOf(3), Epoch{2}, true}; });
  cluster.AwaitHeartbeat(3, [](const auto& beat) {
    return std::ranges::count_if(beat.decodes(), &internal::DecodeReport::done) == kGroups;
  });
  cluster.Change([](Group& group, uint64_t version) {
    group.primaries[0].decoding = false;
    group.backups[0] = {IdOf(0), FillId{version}};
  });
  for (const int primary : {1, 2, 3}) {
    cluster.AwaitHeartbeat(primary, [](const auto& beat) {
      return std::ranges::count(beat.fills(), internal::FillReport::COMPLETE,
                                &internal::FillReport::state) == kGroups;
    });
  }

  clients.clear();
  Counter client(cluster);
  for (int counter = 0; counter < kCounters; ++counter) {
    std::optional<int64_t> value;
    while (!value) value = client.Add(counter, 0);
    EXPECT_GE(*value, acknowledged[counter]);
    EXPECT_LE(*value, attempted[counter]);
  }
}

TEST(CacheServers, CountersSurviveAFailoverAndAFillUnderLoad) {
  Cluster cluster(WalMode::kOff);
  CountThroughAFailoverAndAFill(cluster);
}

TEST(CacheServers, LogAndCheckpointsAreWrittenMeanwhile) {
  Cluster cluster(WalMode::kSync);
  CountThroughAFailoverAndAFill(cluster);
  cluster.AwaitHeartbeat(3, [](const auto& beat) { return beat.disk().checkpoints() > 0; });
}

}  // namespace
}  // namespace thermos

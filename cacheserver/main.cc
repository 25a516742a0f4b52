// thermos-cacheserver: holds keys, as a primary and as a backup.

#include <gflags/gflags.h>
#include <glog/logging.h>
#include <sched.h>

#include <algorithm>
#include <csignal>
#include <cstdlib>
#include <functional>
#include <memory>
#include <string>

#include "cacheserver/commands/node_backend.h"
#include "cacheserver/disk/data_directory.h"
#include "cacheserver/disk/default_directory.h"
#include "cacheserver/server/cache_server.h"
#include "cacheserver/server/redis_turns.h"
#include "common/base/duration_text.h"
#include "common/http/monitoring.h"
#include "common/map/map_check.h"
#include "common/process/locked_directory.h"
#include "common/process/program.h"
#include "common/process/resources.h"
#include "common/process/server_flags.h"
#include "common/process/stop_signals.h"
#include "common/redis/server.h"
#include "common/security/flags.h"

DEFINE_string(listen, "127.0.0.1:7410", "host:port for gRPC, from clients and from other servers");
DEFINE_string(resp_listen, "127.0.0.1:7411", "host:port for Redis Cluster clients; empty for none");
DEFINE_int32(advertise_resp_port, 0,
             "the port at which others reach --resp_listen, behind NAT or a mapped port; 0 for its "
             "own");
DEFINE_string(http_listen, "127.0.0.1:7412",
              "host:port for /metrics, /healthz and /readyz; empty for none");
DEFINE_string(master, "127.0.0.1:7400", "the master's host:port; or several, separated by commas");
DEFINE_string(name, "",
              "a name that no other server has and that outlives restarts; by default "
              "the advertised host:port");
DEFINE_string(zone, "", "the failure domain; a group is spread over as many as there are");
DEFINE_string(machine, "",
              "servers that share this fail together, so a group is spread over machines; by "
              "default an id of the running kernel, which containers on one host share");
DEFINE_double(weight, 1, "this server's share of roles, relative to the others");
DEFINE_string(wal, "async",
              "the disk log: off; async, synced within a second; or sync, synced before the reply");
DEFINE_string(data_dir, "",
              "this server's own directory for the disk log, by default thermos-data/NAME; unused "
              "with --wal=off");
DEFINE_bool(salvage, false,
            "start although --data_dir is damaged; what depends on the damage then waits for "
            "kvctl accept-loss");
DEFINE_string(shutdown_timeout, "25s",
              "how long to hand roles over after SIGTERM or SIGINT; 0s stops at once");

DECLARE_int32(advertise_port);

namespace thermos {
namespace {

constexpr ProgramInfo kProgram{
    "thermos-cacheserver",
    "Usage: thermos-cacheserver [FLAG]...\n"
    "Holds keys for a Thermos cluster, as a primary and as a backup.\n"
    "\nExamples:\n"
    "  thermos-cacheserver --name=s1 --max_memory=4GiB\n"
    "  thermos-cacheserver --name=s2 --listen=127.0.0.1:7420 --resp_listen= --http_listen="};

// Kept free for the messages that arrive between two looks at the resident size.
constexpr uint64_t kHeadroomBytes = 32 * kMiB;

// What a port's clients hold is taken from the data's share, so it must stay a small part.
size_t ClientBytes(size_t max_memory) {
  return std::clamp(max_memory / 4, kHeadroomBytes, kMaxClientBytes);
}

Duration ShutdownTimeoutFromFlags() {
  const std::optional<Duration> timeout = ParseDuration(FLAGS_shutdown_timeout);
  if (!timeout || *timeout > std::chrono::hours(24)) {
    ExitWithUsageError("--shutdown_timeout: must be a duration from 0s to 24h, such as 25s");
  }
  return *timeout;
}

WalMode WalFromFlags() {
  if (FLAGS_wal == "off") return WalMode::kOff;
  if (FLAGS_wal != "async" && FLAGS_wal != "sync")
    ExitWithUsageError("--wal: must be off, async or sync");
  return FLAGS_wal == "sync" ? WalMode::kSync : WalMode::kAsync;
}

struct OpenDisk {
  std::unique_ptr<Directory> directory;
  std::unique_ptr<DataDirectory> data;
};

// Opens --data_dir for `options`, if they have the log on.
OpenDisk DiskFromFlags(NodeOptions& options) {
  if (options.wal == WalMode::kOff) return {};
  std::signal(SIGXFSZ, SIG_IGN);  // A limit on the size of files is then a full disk.
  const std::string path =
      FLAGS_data_dir.empty() ? DefaultDataDirectory(options.self.name) : FLAGS_data_dir;
  absl::StatusOr<std::unique_ptr<Directory>> locked = LockDirectory(path, "cacheserver");
  if (!locked.ok()) {
    ExitWithUsageError(std::string(locked.status().message()) +
                       ". Give --data_dir a directory that this server alone can write, or use "
                       "--wal=off for a cache that keeps nothing on disk");
  }
  OpenDisk disk{*std::move(locked)};
  const DiskOptions disk_options{.new_id = DiskId{RandomId()},
                                 .salvage = FLAGS_salvage,
                                 .warn = [](const std::string& line) { LOG(WARNING) << line; }};
  disk.data = FlagOrExit("data_dir", DataDirectory::Open(*disk.directory, disk_options));
  options.disk = disk.data.get();
  options.self.disk = disk.data->id();
  return disk;
}

// A thread that wakes on a busy core then lets the running one finish its turn, and finds more to
// do in one go. Where a core is free, nothing changes. Later threads inherit this.
void StopPreemptingUnlessToldOtherwise() {
  const sched_param no_priority{};
  if (sched_getscheduler(0) == SCHED_OTHER) sched_setscheduler(0, SCHED_BATCH, &no_priority);
}

ServerInfo SelfFromFlags(const HostPort& listen, const resp::Server* redis) {
  if (listen.port == 0) ExitWithUsageError("--listen: needs a port other than 0");
  HostPort address = AdvertisedAddressFromFlags(listen);
  address.port = AdvertisedPortOrExit("advertise_port", FLAGS_advertise_port, listen.port);
  ServerInfo self{.id = ServerId{RandomId()},
                  .name = FLAGS_name,
                  .address = address.ToString(),
                  .zone = FLAGS_zone,
                  .weight = FLAGS_weight,
                  .machine = FLAGS_machine.empty() ? MachineName() : FLAGS_machine};
  if (redis != nullptr) {
    const HostPort& bound = redis->address();
    HostPort advertised = AdvertisedAddressFromFlags(bound);
    advertised.port =
        AdvertisedPortOrExit("advertise_resp_port", FLAGS_advertise_resp_port, bound.port);
    self.resp_address = advertised.ToString();
    LOG_IF(WARNING,
           bound.host == "127.0.0.1" && bound.host != listen.host && bound.host != advertised.host)
        << "Redis clients and masters are sent to " << self.resp_address
        << ", but --resp_listen is on loopback: move it along with --listen, or turn it off";
  } else if (FLAGS_advertise_resp_port != 0) {
    ExitWithUsageError("--advertise_resp_port needs --resp_listen");
  }
  if (self.name.empty()) self.name = self.address;
  if (const absl::Status valid = CheckServer(self); !valid.ok()) {
    ExitWithUsageError(std::string(valid.message()));
  }
  return self;
}

void ServeRedisClients(resp::Server& redis, CacheServer& server, int threads) {
  Node& node = server.node();
  const auto map = [&node] { return node.map(); };
  redis.ShowSettingsOf(map);
  redis.ShowFiguresOf([&server] { return server.monitor().ReadFigures(); });
  redis.Start(threads, [&](asio::io_context& io) {
    const auto turns = std::make_shared<RedisTurns>(node, io);
    return resp::NewNodeBackend(
        {node.self(), map, std::bind_front(&RedisTurns::Submit, turns),
         std::bind_front(&RedisTurns::ReceiveLog, turns), &server.results()},
        SystemClock());
  });
}

int Run() {
  const HostPort listen = FlagOrExit("listen", ParseHostPort(FLAGS_listen));
  security::CheckListenOrExit("listen", listen);
  const std::optional<HostPort> http_listen = http::AddressOrExit(FLAGS_http_listen);
  const std::vector<std::string> masters = FlagOrExit("master", ParseAddressList(FLAGS_master));
  const size_t max_memory = MaxMemoryFromFlags();
  const Duration shutdown_timeout = ShutdownTimeoutFromFlags();
  const int threads = ThreadsFromFlags();
  const WalMode wal = WalFromFlags();
  auto redis = resp::ListenOrExit(FLAGS_resp_listen, resp::PortKind::kClusterNode,
                                  {.max_held_bytes = ClientBytes(max_memory)});
  NodeOptions options{.self = SelfFromFlags(listen, redis.get()),
                      .memory_bytes = max_memory - kHeadroomBytes,
                      .max_memory_bytes = max_memory,
                      .wal = wal};
  const OpenDisk disk = DiskFromFlags(options);

  StopPreemptingUnlessToldOtherwise();
  const auto secrets = security::SecureThisServerFromFlags();
  CacheServer server(options, masters, threads, ClientBytes(max_memory));
  auto http = http::ServeOrExit(http_listen, "thermos-cacheserver", server.monitor(),
                                [&redis] { return redis ? redis->client_count() : 0; });
  DeferStopSignal();
  if (const absl::Status started = server.Start(listen); !started.ok()) {
    ExitWithUsageError("--listen: " + std::string(started.message()));
  }
  if (redis != nullptr) ServeRedisClients(*redis, server, threads);
  LOG(INFO) << options.self.name << " is listening on " << listen.ToString();
  WaitForStopSignal();
  server.HandOver(shutdown_timeout);
  // A client that lost its connection in place of an answer would send its write again.
  constexpr Duration kTimeToAnswer = std::chrono::milliseconds(300);
  if (redis != nullptr) redis->Drain(SystemClock().Now() + kTimeToAnswer);
  http.reset();
  redis.reset();  // While the node still finishes jobs.
  return EXIT_SUCCESS;
}

}  // namespace
}  // namespace thermos

int main(int argc, char** argv) {
  thermos::WatchStopSignals();
  thermos::InitProgram(thermos::kProgram, argc, argv);
  thermos::WarnOfUnknownVariables();
  return thermos::Run();
}

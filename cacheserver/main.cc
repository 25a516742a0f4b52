// thermos-cacheserver: holds keys, as a primary and as a backup.

#include <gflags/gflags.h>
#include <glog/logging.h>
#include <sched.h>

#include <csignal>
#include <cstdlib>
#include <memory>
#include <string>

#include "cacheserver/disk/data_directory.h"
#include "cacheserver/disk/default_directory.h"
#include "cacheserver/server/cache_server.h"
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

DEFINE_string(listen, "127.0.0.1:7410", "host:port for gRPC clients");
DEFINE_string(
    peer_listen, "",
    "host:port for other cacheservers; by default the host of --listen, at its port plus 3");
DEFINE_int32(advertise_peer_port, 0,
             "the port at which others reach --peer_listen, behind NAT or a mapped port; 0 for its "
             "own");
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

// Kept free for the messages that arrive between two measurements of the resident size.
constexpr uint64_t kHeadroomBytes = 32 * kMiB;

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

// By default it follows --listen.
std::unique_ptr<net::Listener> PeerListenerFromFlags(const HostPort& listen) {
  constexpr int kPortsAfterListen = 3;
  if (FLAGS_peer_listen.empty() && listen.port > UINT16_MAX - kPortsAfterListen) {
    ExitWithUsageError(
        "--peer_listen: must be given, since there is no port 3 above that of --listen");
  }
  const HostPort address =
      FLAGS_peer_listen.empty()
          ? HostPort{listen.host, static_cast<uint16_t>(listen.port + kPortsAfterListen)}
          : FlagOrExit("peer_listen", ParseHostPort(FLAGS_peer_listen));
  security::CheckListenOrExit("peer_listen", address);
  return FlagOrExit("peer_listen", net::Listener::Bind(address));
}

// Where others reach what --`flag` has bound.
std::string AdvertiseOrExit(const HostPort& listen, const std::string& flag, const HostPort& bound,
                            std::string_view port_flag, int port) {
  HostPort advertised = AdvertisedAddressFromFlags(bound);
  advertised.port = AdvertisedPortOrExit(port_flag, port, bound.port);
  LOG_IF(WARNING,
         bound.host == "127.0.0.1" && bound.host != listen.host && bound.host != advertised.host)
      << "others are sent to " << advertised.ToString() << ", but --" << flag
      << " is on loopback: move it along with --listen";
  return advertised.ToString();
}

ServerInfo SelfFromFlags(const HostPort& listen, const CacheServer::Ports& ports, int threads) {
  ServerInfo self{
      .id = ServerId{RandomId()},
      .name = FLAGS_name,
      .address = AdvertiseOrExit(listen, "listen", listen, "advertise_port", FLAGS_advertise_port),
      .zone = FLAGS_zone,
      .weight = FLAGS_weight,
      .machine = FLAGS_machine.empty() ? MachineName() : FLAGS_machine,
      .peer_address = AdvertiseOrExit(listen, "peer_listen", ports.peers->address(),
                                      "advertise_peer_port", FLAGS_advertise_peer_port),
      .loops = static_cast<uint32_t>(threads)};
  if (ports.redis != nullptr) {
    self.resp_address = AdvertiseOrExit(listen, "resp_listen", ports.redis->address(),
                                        "advertise_resp_port", FLAGS_advertise_resp_port);
  } else if (FLAGS_advertise_resp_port != 0) {
    ExitWithUsageError("--advertise_resp_port needs --resp_listen");
  }
  if (self.name.empty()) self.name = self.address;
  if (const absl::Status valid = CheckServer(self); !valid.ok()) {
    ExitWithUsageError(std::string(valid.message()));
  }
  return self;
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
  if (listen.port == 0) ExitWithUsageError("--listen: needs a port other than 0");
  CacheServer::Ports ports{.grpc = FlagOrExit("listen", net::Listener::Bind(listen)),
                           .redis = redis::ListenOrExit(FLAGS_resp_listen)};
  ports.peers = PeerListenerFromFlags(listen);
  NodeOptions options{.self = SelfFromFlags(listen, ports, threads),
                      .memory_bytes = max_memory - kHeadroomBytes,
                      .max_memory_bytes = max_memory,
                      .wal = wal};
  const OpenDisk disk = DiskFromFlags(options);

  StopPreemptingUnlessToldOtherwise();
  const auto secrets = security::SecureThisServerFromFlags();
  DeferStopSignal();
  CacheServer server(options, std::move(ports), masters);
  const auto http = http::ServeOrExit(http_listen, "thermos-cacheserver", server.monitor(),
                                      [&server] { return server.redis_clients(); });
  LOG(INFO) << options.self.name << " is listening on " << listen.ToString();
  WaitForStopSignal();
  server.HandOver(shutdown_timeout);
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

// thermos-master: keeps the cluster map, and is the proxy for clients that know nothing of slots.
#include <gflags/gflags.h>
#include <glog/logging.h>

#include <algorithm>
#include <memory>
#include <optional>
#include <string>
#include <thread>
#include <utility>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/ascii.h"
#include "absl/strings/str_replace.h"
#include "common/base/duration_text.h"
#include "common/http/monitoring.h"
#include "common/map/settings_text.h"
#include "common/process/program.h"
#include "common/process/resources.h"
#include "common/process/server_flags.h"
#include "common/process/stop_signals.h"
#include "common/process/ticker.h"
#include "common/redis/server.h"
#include "common/rpc/execute_service.h"
#include "common/rpc/kv_service.h"
#include "common/security/flags.h"
#include "common/security/identity.h"
#include "master/console/routes.h"
#include "master/control/controller.h"
#include "master/proxy/grpc/proxy.h"
#include "master/proxy/redis/proxy_backend.h"
#include "master/proxy/redis/upstream_pool.h"
#include "master/server/admin_service.h"
#include "master/server/candidate.h"
#include "master/server/console_sources.h"
#include "master/server/control_service.h"
#include "master/server/etcd_client.h"
#include "master/server/monitor.h"
#include "master/server/port_prober.h"
#include "master/state/file_map_store.h"
#include "master/state/migration.h"

DEFINE_string(listen, "127.0.0.1:7400", "host:port for gRPC: cacheservers, kvctl and clients.");
DEFINE_string(resp_listen, "127.0.0.1:7401",
              "host:port for Redis clients that know nothing of clusters; empty for none.");
DEFINE_string(http_listen, "127.0.0.1:7402",
              "host:port for the console, /metrics, /healthz and /readyz; empty for none.");
DEFINE_string(data_dir, "thermos-data",
              "Where the cluster map is kept. Made if it is missing. With --etcd, a map that is "
              "found here moves to etcd.");

DEFINE_string(etcd, "",
              "host:port of each etcd member, separated by commas. Masters with the same etcd "
              "elect a leader and keep the map there.");
DEFINE_string(etcd_ca_file, "", "The authorities that sign etcd's certificates, in PEM; for TLS.");
DEFINE_string(etcd_cert_file, "", "The certificate to show to etcd, in PEM.");
DEFINE_string(etcd_key_file, "", "The private key of --etcd_cert_file, in PEM.");
DEFINE_string(etcd_prefix, "/thermos", "The start of this cluster's keys in etcd.");
DEFINE_string(etcd_grace, "1m",
              "How long a leader that has lost touch with etcd keeps primaries without backups "
              "serving. Its successor accepts the loss of such a primary only after that time.");

DEFINE_bool(pass_to_leader, true,
            "While another master leads, pass Redis requests on to it, so that the clients of all "
            "masters see one order. Without it, each master forwards for itself.");
DEFINE_int32(advertise_resp_port, 0,
             "The port at which other masters reach --resp_listen; 0 for its own.");

DEFINE_int32(data_shards, thermos::ControllerOptions::kDefaultDataShards,
             "k: the partitions in a group, from 1 to 12. Fixed once the cluster has formed.");
DEFINE_int32(parity_shards, thermos::ControllerOptions::kDefaultParityShards,
             "m: the backups of a group, and so how many servers may fail at once, from 0 to 3. "
             "Fixed once the cluster has formed.");
DEFINE_int32(partitions, thermos::ControllerOptions::kDefaultPartitions,
             "A multiple of k, to which the default is rounded up; at most 16384. Fixed once the "
             "cluster has formed.");
DEFINE_int32(bootstrap_servers, 0, "How many cacheservers the first map waits for; 0 for k+m.");

DEFINE_string(sync, "semi",
              "A write is answered when its primary has applied it (async), when every backup has "
              "received it (semi), or when every backup has applied it (full).");
DEFINE_string(hot_fraction, "0.1",
              "The share of a partition's bytes that is replicated. The rest is erasure-coded.");
DEFINE_string(eviction, "noeviction",
              "Which keys go when a cacheserver reaches its --max_memory: noeviction, allkeys-lru, "
              "allkeys-lfu, allkeys-random, volatile-lru, volatile-lfu, volatile-random or "
              "volatile-ttl.");
DEFINE_string(moves, "auto",
              "Roles move to keep the servers even (auto), only for `kvctl drain` and `kvctl move` "
              "(manual), or only off a server that is told to stop (paused).");
DEFINE_string(failure_timeout, "1s", "How long a cacheserver may be silent before it is dead.");
DEFINE_string(lease, "250ms",
              "How long a lease between cacheservers lasts, and so how long a successor waits. It "
              "is at most 0.8 of --failure_timeout.");
DEFINE_string(accept_loss_after, "never",
              "How long a group stays unavailable before what it cannot rebuild is given up.");
DEFINE_string(compression, "on", "Whether values are compressed as they go cold: on or off.");
DEFINE_string(scripts, "on", "Whether Redis clients may run Lua scripts: on or off.");
DEFINE_string(slowlog_threshold, "10ms",
              "How long a command must take to enter the slow log, or off.");
DEFINE_string(notify_keyspace_events, "off",
              "Which changes to keys are published: off, or the letters of Redis's "
              "notify-keyspace-events, such as Ex.");

DECLARE_string(advertise_host);
DECLARE_int32(advertise_port);

namespace thermos {
namespace {

constexpr char kUsage[] =
    "Usage: thermos-master [FLAG]...\n"
    "Keeps the map of a Thermos cluster, and forwards the requests of clients in proxy mode.\n"
    "--sync, --hot_fraction, --eviction, --moves, --failure_timeout, --lease, "
    "--accept_loss_after,\n"
    "--compression, --scripts, --notify_keyspace_events and --slowlog_threshold apply to a new\n"
    "cluster. Change them later with `kvctl config set`.\n"
    "\nExamples:\n"
    "  thermos-master --data_dir=/var/lib/thermos\n"
    "  thermos-master --data_shards=2 --parity_shards=1 --eviction=allkeys-lfu\n"
    "  thermos-master --etcd=127.0.0.1:2379";

bool IsGiven(const std::string& flag) {
  return !gflags::GetCommandLineFlagInfoOrDie(flag.c_str()).is_default;
}

SettingTexts GivenSettings() {
  SettingTexts given;
  for (const auto& [name, unused] : FormatSettings({})) {
    if (IsGiven(name)) gflags::GetCommandLineOption(name.c_str(), &given[name]);
  }
  return given;
}

ControllerOptions OptionsFromFlags(console::History& history) {
  const auto log = [&history](const std::string& line) {
    LOG(INFO) << line;
    history.AddEvent(line);
  };
  ControllerOptions options{
      .cluster_id = ClusterId{RandomId()}, .hash_seed = RandomId(), .log = log};
  if (IsGiven("data_shards")) options.data_shards = FLAGS_data_shards;
  if (IsGiven("parity_shards")) options.parity_shards = FLAGS_parity_shards;
  if (IsGiven("partitions")) options.partitions = FLAGS_partitions;
  if (FLAGS_bootstrap_servers != 0) options.bootstrap_servers = FLAGS_bootstrap_servers;
  const absl::StatusOr<Settings> settings = ChangeSettings({}, GivenSettings());
  if (!settings.ok()) ExitWithUsageError("--" + std::string(settings.status().message()));
  options.settings = *settings;
  // The controller checks this too, but only after the directory has been made.
  const absl::Status formable = options.CheckForForming();
  if (!formable.ok() && FLAGS_etcd.empty() && FileMapStore::IsBlank(FLAGS_data_dir)) {
    ExitWithUsageError(std::string(formable.message()));
  }
  return options;
}

void WarnOfOverruledFlags(const Settings& from_flags, const Settings& in_force) {
  const SettingTexts wanted = FormatSettings(from_flags);
  for (const auto& [name, value] : FormatSettings(in_force)) {
    LOG_IF(WARNING, IsGiven(name) && wanted.at(name) != value)
        << "--" << name << "=" << wanted.at(name) << " has no effect: the cluster has " << value
        << ", which `kvctl config set` can change";
  }
}

std::vector<std::string> EtcdEndpointsFromFlags() {
  const bool tls = !FLAGS_etcd_ca_file.empty();
  if (FLAGS_etcd.find(tls ? "http://" : "https://") != std::string::npos) {
    ExitWithUsageError(tls ? "--etcd has an http:// URL, and --etcd_ca_file asks for TLS"
                           : "--etcd has an https:// URL, which needs --etcd_ca_file");
  }
  return FlagOrExit("etcd", ParseAddressList(absl::StrReplaceAll(
                                FLAGS_etcd, {{"http://", ""}, {"https://", ""}})));
}

security::CertificateSource EtcdCertificatesFromFlags() {
  const security::TlsFiles files{FLAGS_etcd_ca_file, FLAGS_etcd_cert_file, FLAGS_etcd_key_file};
  if ((files.ca + files.cert + files.key).empty()) return nullptr;
  if (files.ca.empty() || files.cert.empty() != files.key.empty()) {
    ExitWithUsageError("--etcd_cert_file and --etcd_key_file need each other and --etcd_ca_file");
  }
  auto certificates = security::WatchCertificates(files);
  if (!certificates.ok()) ExitWithUsageError(std::string(certificates.status().message()));
  return *std::move(certificates);
}

std::string EtcdPrefixFromFlags() {
  constexpr size_t kMaxPrefixBytes = 200;  // Each call to etcd repeats it ten times.
  std::string prefix = FLAGS_etcd_prefix.substr(0, FLAGS_etcd_prefix.find_last_not_of('/') + 1);
  if (prefix.empty() || prefix.size() > kMaxPrefixBytes ||
      !std::ranges::all_of(prefix, absl::ascii_isgraph)) {
    ExitWithUsageError(
        "--etcd_prefix must be 1 to 200 printable characters without spaces, as in /thermos");
  }
  return prefix;
}

// Below the least, an election in etcd itself would stop primaries.
Duration EtcdGraceFromFlags() {
  const std::optional<Duration> grace = ParseDuration(FLAGS_etcd_grace);
  if (!grace || *grace < std::chrono::seconds(5) || *grace > std::chrono::hours(24)) {
    ExitWithUsageError("--etcd_grace must be from 5s to 24h");
  }
  return std::chrono::floor<std::chrono::milliseconds>(*grace);
}

// What a master with --etcd has in place of its file.
struct EtcdState {
  EtcdClient client{EtcdEndpointsFromFlags(), EtcdCertificatesFromFlags()};
  EtcdStore etcd_store{client, EtcdPrefixFromFlags()};
  Duration grace = EtcdGraceFromFlags();
};

void MoveFileToEtcd(const EtcdStore& etcd_store, const ControllerOptions& options) {
  if (FLAGS_data_dir.empty() || FileMapStore::IsBlank(FLAGS_data_dir)) return;
  const auto file = FlagOrExit("data_dir", FileMapStore::Open(FLAGS_data_dir));
  const absl::StatusOr<bool> moved = MoveMapToEtcd(*file, options, etcd_store);
  if (!moved.ok()) {
    ExitWithUsageError("cannot move " + file->path().string() +
                       " to etcd: " + std::string(moved.status().message()));
  }
  LOG_IF(INFO, *moved) << "moved the map from " << file->path().string() << " to etcd";
}

std::unique_ptr<Controller> LoneController(const ControllerOptions& options, MapStore& file) {
  auto controller = Controller::Create(options, SystemClock(), file);
  if (!controller.ok()) ExitWithUsageError(std::string(controller.status().message()));
  if (const auto& map = (*controller)->map()) WarnOfOverruledFlags(options.settings, map->settings);
  return *std::move(controller);
}

std::unique_ptr<redis::Sequencer> NewSequencer(net::Loop& loop, const ControlPlane& plane,
                                               const MapFeed& feed) {
  const auto is_silent = [&plane](ServerId id) { return plane.heartbeat_times().IsSilent(id); };
  const auto leader = [&plane] { return FLAGS_pass_to_leader ? plane.LeaderRespAddress() : ""; };
  return std::make_unique<redis::Sequencer>(
      loop, redis::NewUpstreamPool(loop, net::DialerOn(loop), feed.CachedMap(), is_silent, leader),
      leader);
}

// Where the other masters reach the Redis port. Empty without one.
std::string AdvertisedRespAddress(const net::Listener* listener, const HostPort& advertised) {
  if (listener == nullptr) return "";
  HostPort address = listener->address();
  // At a loopback address, a master on another machine would reach itself.
  const bool is_unusable =
      address.IsWildcard() || security::IsOnlyLoopback(address).value_or(false);
  if (is_unusable || !FLAGS_advertise_host.empty()) address.host = advertised.host;
  address.port =
      AdvertisedPortOrExit("advertise_resp_port", FLAGS_advertise_resp_port, address.port);
  return address.ToString();
}

console::AccessPolicy ConsoleAccess(const std::optional<HostPort>& http_listen) {
  const security::ServerSecurity& security = security::ThisServer();
  return {.tls = security.identity.certificates != nullptr,
          .tokens = security.tokens,
          .own_hosts = {http_listen.value_or(HostPort()).host, FLAGS_advertise_host}};
}

// Sends the proxy's clients elsewhere, and finishes the requests that it has read.
void DrainClients(const net::Loops& loops, rpc::Server& server, rpc::KvService& kv,
                  const rpc::ExecuteService& execute, redis::Server* redis) {
  // Outlasts a failover, and does not hold up a stop of everything.
  constexpr Duration kDrainTimeout = std::chrono::seconds(2);
  const Instant deadline = SystemClock().Now() + kDrainTimeout;
  const std::jthread redis_drain([&] {
    if (redis != nullptr) redis->Drain(deadline);
  });
  server.BeginDrain();
  kv.Drain(loops, deadline);
  execute.Drain(deadline);
}

void Run() {
  const HostPort listen = FlagOrExit("listen", ParseHostPort(FLAGS_listen));
  security::CheckListenOrExit("listen", listen);
  const auto secrets = security::SecureThisServerFromFlags();
  const std::optional<HostPort> http_listen = http::AddressOrExit(FLAGS_http_listen);
  const bool alone = FLAGS_etcd.empty();
  for (const std::string flag :
       {"etcd_prefix", "etcd_grace", "etcd_ca_file", "etcd_cert_file", "etcd_key_file"}) {
    if (alone && IsGiven(flag)) ExitWithUsageError("--" + flag + " needs --etcd");
  }
  // Nothing is told a lone master's address, so it can do without one.
  HostPort advertised =
      alone && FLAGS_advertise_host.empty() ? listen : AdvertisedAddressFromFlags(listen);
  advertised.port = AdvertisedPortOrExit("advertise_port", FLAGS_advertise_port, listen.port);
  const int threads = ThreadsFromFlags();
  net::ClientMemory client_memory(MaxMemoryFromFlags());
  console::History history(SystemClock());
  const ControllerOptions options = OptionsFromFlags(history);

  const auto etcd = alone ? nullptr : std::make_unique<EtcdState>();
  const auto file = alone ? FlagOrExit("data_dir", FileMapStore::Open(FLAGS_data_dir)) : nullptr;

  MapFeed feed;
  ControlPlane plane(SystemClock(), feed);
  if (alone) {
    plane.Lead(LoneController(options, *file));
    DeferStopSignal();
  }
  std::unique_ptr<net::Listener> listener = FlagOrExit("listen", net::Listener::Bind(listen));
  const HostPort bound = listener->address();
  if (advertised.port == 0) advertised.port = bound.port;
  std::unique_ptr<net::Listener> redis_listener = redis::ListenOrExit(FLAGS_resp_listen);
  const std::string resp_address = AdvertisedRespAddress(redis_listener.get(), advertised);

  // They outlive all that runs on them, and stop before any of that is destroyed.
  const net::Loops loops = net::MakeLoops(threads);
  net::Loop control_loop;
  ProxyLatencies proxied;
  Proxy proxy(bound, client_memory, proxied.grpc);
  rpc::KvService kv(client_memory, proxy.MakeBackends(loops));
  const std::unique_ptr<redis::Sequencer> sequencer = NewSequencer(*loops.front(), plane, feed);
  const auto backends_for = [&](metrics::Latencies& latencies) {
    return [&, latencies = &latencies](size_t loop) {
      return redis::NewProxyBackend(*sequencer, *loops[loop], feed.CachedMap(), *latencies,
                                    client_memory, net::DialerOn(*loops[loop]));
    };
  };
  const auto scripts = std::make_shared<redis::ScriptCache>();
  const auto diagnostics = std::make_shared<Diagnostics>();
  const auto describe = [&](redis::Port& port) {
    port.scripts = scripts;
    port.diagnostics = diagnostics;
    port.map = [&feed] { return feed.map(); };
    port.figures = [&plane] { return plane.figures().Read(); };
  };
  rpc::ExecuteService execute(redis::PortKind::kPlain, client_memory, loops.size(),
                              backends_for(proxied.grpc));
  describe(execute.port());
  rpc::Server server(loops);
  PortProber prober(control_loop);
  MasterMonitor monitor(plane, feed, proxied, diagnostics->stats, server, /*with_etcd=*/!alone);
  AddControlService(server, control_loop, plane, prober);
  const std::unique_ptr<ThreadPool> admin_threads = AddAdminService(server, plane, feed);
  kv.AddTo(server);
  execute.AddTo(server);
  server.Start(std::move(listener));
  std::unique_ptr<redis::Server> redis;
  if (redis_listener != nullptr) {
    redis = std::make_unique<redis::Server>(std::move(redis_listener), redis::PortKind::kPlain,
                                            client_memory);
    describe(redis->port());
    redis->Start(loops, backends_for(proxied.resp));
  }
  const auto http = http::ServeOrExit(
      http_listen, "thermos-master", monitor,
      [&redis] { return redis ? redis->port().client_count() : 0; },
      console::MakeRoutes(
          ConsoleAccess(http_listen), SystemClock(), history,
          ConsoleSources(plane, feed, diagnostics->slow_log, advertised.ToString())));
  control_loop.Start("control");
  for (const std::unique_ptr<net::Loop>& loop : loops) loop->Start("loop");
  const absl::Cleanup stop_loops = [&] {
    for (const std::unique_ptr<net::Loop>& loop : loops) loop->Stop();
    control_loop.Stop();
    plane.Lead(nullptr);  // It forgets the calls of the servers.
  };
  const Ticker ticker("tick", Controller::kTickInterval, [&] {
    plane.Tick();
    for (const ServerInfo& each : plane.ServersToProbe()) {
      control_loop.Post([&prober, &plane, each] {
        prober.Probe(each.address, [&plane, id = each.id](const absl::Status& outcome) {
          if (absl::IsNotFound(outcome)) plane.OnPortRefused(id);
        });
      });
    }
    monitor.Tick();
  });
  const Ticker sampler("history", console::History::kSampleInterval,
                       [&] { history.AddSample(plane.figures().RecentLoads()); });
  LOG(INFO) << "serving at " << advertised.ToString() << ", with the map in "
            << (alone ? file->path().string() : "etcd under " + etcd->etcd_store.prefix());
  const auto serve = [&] {
    WaitForStopSignal();
    monitor.OnStopping();
    if (alone) plane.Lead(nullptr);  // No successor would finish a move that it began now.
    DrainClients(loops, server, kv, execute, redis.get());
  };
  if (alone) return serve();

  MoveFileToEtcd(etcd->etcd_store, options);
  DeferStopSignal();
  Election election(etcd->etcd_store, SystemClock(), advertised.ToString(), etcd->grace,
                    resp_address);
  const Candidate candidate(election, options, plane, [&](const ClusterMap& map) {
    WarnOfOverruledFlags(options.settings, map.settings);
  });
  serve();
}

}  // namespace
}  // namespace thermos

int main(int argc, char** argv) {
  thermos::WatchStopSignals();
  thermos::InitProgram({.name = "thermos-master", .usage = thermos::kUsage}, argc, argv);
  thermos::WarnOfUnknownVariables();
  thermos::Run();
  return 0;
}

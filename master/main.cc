// thermos-master: keeps the cluster map, and is the proxy for clients that know nothing of slots.
#include <gflags/gflags.h>
#include <glog/logging.h>

#include <string>
#include <utility>

#include "common/process/program.h"
#include "common/process/resources.h"
#include "common/process/server_flags.h"
#include "common/process/ticker.h"
#include "common/resp_server/server.h"
#include "master/control/controller.h"
#include "master/control/settings.h"
#include "master/proxy/proxy.h"
#include "master/resp/proxy_backend.h"
#include "master/resp/socket_network.h"
#include "master/service/admin_service.h"
#include "master/service/control_service.h"
#include "master/state/file_map_store.h"

DEFINE_string(listen, "127.0.0.1:7400", "host:port for gRPC: cacheservers, kvctl and clients.");
DEFINE_string(resp_listen, "127.0.0.1:7401",
              "host:port for Redis clients that know nothing of clusters; empty for none.");
DEFINE_string(data_dir, "thermos-data", "Where the cluster map is kept. Made if it is missing.");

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
DEFINE_string(failure_timeout, "1s", "How long a cacheserver may be silent before it is dead.");
DEFINE_string(accept_loss_after, "never",
              "How long a group stays unavailable before what it cannot rebuild is given up.");

DECLARE_string(advertise_host);

namespace thermos {
namespace {

constexpr char kUsage[] =
    "Usage: thermos-master [FLAG]...\n"
    "Keeps the map of a Thermos cluster, and forwards the requests of clients in proxy mode.\n"
    "--sync, --hot_fraction, --failure_timeout and --accept_loss_after apply to a new cluster.\n"
    "Change them later with `kvctl config set`.";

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

ControllerOptions OptionsFromFlags() {
  ControllerOptions options{.cluster_id = ClusterId{RandomId()},
                            .hash_seed = RandomId(),
                            .log = [](const std::string& line) { LOG(INFO) << line; }};
  if (IsGiven("data_shards")) options.data_shards = FLAGS_data_shards;
  if (IsGiven("parity_shards")) options.parity_shards = FLAGS_parity_shards;
  if (IsGiven("partitions")) options.partitions = FLAGS_partitions;
  if (FLAGS_bootstrap_servers != 0) options.bootstrap_servers = FLAGS_bootstrap_servers;
  const absl::StatusOr<Settings> settings = ChangeSettings({}, GivenSettings());
  if (!settings.ok()) ExitWithUsageError("--" + std::string(settings.status().message()));
  options.settings = *settings;
  // The controller checks this too, but only after the directory has been made.
  const absl::Status formable = options.CheckForForming();
  if (!formable.ok() && FileMapStore::IsBlank(FLAGS_data_dir)) {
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

void Run() {
  const HostPort listen = FlagOrExit("listen", ParseHostPort(FLAGS_listen));
  // Nothing is told the master's address, so it can do without one.
  HostPort advertised = FLAGS_advertise_host.empty() ? listen : AdvertisedAddressFromFlags(listen);
  const int threads = ThreadsFromFlags();
  const ControllerOptions options = OptionsFromFlags();

  const auto store = FlagOrExit("data_dir", FileMapStore::Open(FLAGS_data_dir));
  auto controller = Controller::Create(options, SystemClock(), *store);
  if (!controller.ok()) ExitWithUsageError(std::string(controller.status().message()));
  if (const auto& map = (*controller)->map()) WarnOfOverruledFlags(options.settings, map->settings);

  MapFeed feed;
  ControlPlane plane(*std::move(controller), SystemClock(), feed);
  Proxy proxy;
  rpc::Server server(threads);
  AddControlService(server, plane);
  AddAdminService(server, plane, feed);
  proxy.AddKvService(server);
  const HostPort bound = FlagOrExit("listen", server.Start(listen));
  const absl::Status proxy_started = proxy.Start(bound);
  CHECK(proxy_started.ok()) << proxy_started;

  const auto redis = resp::ListenOrExit(FLAGS_resp_listen, resp::PortKind::kPlain);
  if (redis != nullptr) {
    redis->Start(threads, [&feed](asio::io_context& io) {
      return resp::NewProxyBackend(resp::NewSocketNetwork(io, [&feed] { return feed.map(); }));
    });
  }

  const Ticker ticker("tick", Controller::kTickInterval, [&plane] { plane.Tick(); });
  advertised.port = bound.port;
  LOG(INFO) << "serving at " << advertised.ToString() << ", with the map in "
            << store->path().string();
  WaitForStopSignal();
}

}  // namespace
}  // namespace thermos

int main(int argc, char** argv) {
  thermos::InitProgram({.name = "thermos-master", .usage = thermos::kUsage}, argc, argv);
  thermos::BlockStopSignals();
  thermos::Run();
  return 0;
}

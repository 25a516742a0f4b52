// local up, stop, down, kill and start.
#include <algorithm>
#include <cerrno>
#include <cstdlib>
#include <deque>
#include <fstream>
#include <iostream>
#include <thread>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"
#include "client/kvctl/cluster/commands.h"
#include "client/kvctl/cluster/status_watch.h"
#include "client/kvctl/local/commands.h"
#include "client/kvctl/local/local_cluster.h"
#include "client/kvctl/terminal/display.h"
#include "client/kvctl/terminal/json_output.h"
#include "common/base/quote.h"

namespace thermos::kvctl {
namespace {

using Member = LocalCluster::Member;
using Members = std::vector<Member*>;
using v1::ClusterStatus;

// Starting takes a second; refilling a restarted server can take many.
constexpr auto kStartTimeout = std::chrono::seconds(60);
// An election and the default failure timeout, with time to spare.
constexpr auto kNoticeTimeout = std::chrono::seconds(6);
// With --wal=async, a write is on disk within this time.
constexpr auto kDiskLogLag = std::chrono::seconds(1);
// Enough to show why a process ended.
constexpr size_t kLogLines = 5;

absl::StatusOr<LocalCluster> OpenCluster(const ParsedCommand& command) {
  if (command.Has("dir")) return LocalCluster::Open(command.Text("dir"));
  if (const char* state = getenv("XDG_STATE_HOME"); state != nullptr && *state == '/') {
    return LocalCluster::Open(absl::StrCat(state, "/thermos/local"));
  }
  const char* home = getenv("HOME");
  if (home == nullptr) return absl::InvalidArgumentError("HOME is not set, so give --dir");
  return LocalCluster::Open(absl::StrCat(home, "/.local/state/thermos/local"));
}

absl::StatusOr<LocalCluster::Shape> ShapeOf(const ParsedCommand& command) {
  const auto words_of = [&](const char* flag) -> std::vector<std::string> {
    return absl::StrSplit(command.Text(flag), ' ', absl::SkipEmpty());
  };
  const auto k = static_cast<uint32_t>(command.Number("data_shards"));
  const auto m = static_cast<uint32_t>(command.Number("parity_shards"));
  const auto servers =
      command.Has("servers") ? static_cast<uint32_t>(command.Number("servers")) : k + m;
  if (servers < k + m) {
    return absl::InvalidArgumentError(absl::StrFormat(
        "%d+%d coding needs %d servers: raise --servers, or lower --data_shards or --parity_shards",
        k, m, k + m));
  }
  return LocalCluster::Shape{
      static_cast<uint16_t>(command.Number("port")),
      k,
      m,
      servers,
      command.Has("masters") ? static_cast<uint32_t>(command.Number("masters")) : 0,
      words_of("master_flags"),
      words_of("server_flags"),
      command.Has("secure")};
}

bool AsksForShape(const ParsedCommand& command) {
  return std::ranges::any_of(command.flags(), [&](const Flag& flag) {
    return flag.name != "dir" && flag.name != "json" && command.Has(flag.name);
  });
}

bool AnyRunning(const Members& members) {
  return std::ranges::any_of(members, [](Member* member) { return member->daemon.IsRunning(); });
}

// Whether a master runs, and its etcd if it has one.
bool CanLead(LocalCluster& cluster) {
  Members masters = cluster.members();
  if (cluster.shape().masters > 0 && !masters.back()->daemon.IsRunning()) return false;
  std::erase_if(masters, [](const Member* member) { return !member->is_master(); });
  return AnyRunning(masters);
}

absl::StatusOr<Members> MembersNamed(LocalCluster& cluster, const std::vector<std::string>& names) {
  const Members all = cluster.members();
  if (all.empty()) {
    return absl::InvalidArgumentError("there is no cluster in " + cluster.dir().string() +
                                      "; start one with `kvctl local up`");
  }
  Members named;
  for (const std::string& name : names) {
    const auto found = std::ranges::find(all, name, &Member::name);
    if (found == all.end()) {
      return absl::InvalidArgumentError(absl::StrCat(
          "no process is named ", Quote(name), "; there are ",
          absl::StrJoin(all, ", ",
                        [](std::string* out, const Member* member) { *out += member->name; })));
    }
    named.push_back(*found);
  }
  return named;
}

std::string EndOfLog(const std::filesystem::path& path) {
  std::ifstream log(path);
  std::deque<std::string> lines;
  for (std::string line; std::getline(log, line);) {
    lines.push_back("\n  " + line);
    if (lines.size() > kLogLines) lines.pop_front();
  }
  return absl::StrJoin(lines, "");
}

// How many of `members` the leader counts as alive, itself included.
size_t CountAlive(const ClusterStatus& status, const Members& members) {
  return std::ranges::count_if(members, [&](const Member* member) {
    for (const ClusterStatus::Server& server : status.servers()) {
      if (server.name() == member->name) return server.alive();
    }
    if (member->is_master()) {
      return status.leader().empty() || std::ranges::count(status.masters(), member->address()) > 0;
    }
    return !member->is_server() && !status.etcd_unreachable();
  });
}

// Waits for `reached`, and fails as soon as one of `needed` has ended.
absl::StatusOr<ClusterStatus> Await(LocalCluster& cluster, const Members& needed,
                                    std::chrono::milliseconds timeout,
                                    absl::FunctionRef<bool(const ClusterStatus&)> reached) {
  const absl::StatusOr<Credentials> credentials =
      cluster.shape().secure ? cluster.secrets().AdminCredentials() : Credentials();
  if (!credentials.ok()) return credentials.status();
  const auto admin = AdminClient::Create({cluster.MasterAddresses()}, kNoticeTimeout, *credentials);
  if (!admin.ok()) return admin.status();
  return AwaitStatus(**admin, timeout, [&](const ClusterStatus* status) -> absl::StatusOr<bool> {
    for (const Member* member : needed) {
      if (member->daemon.IsRunning()) continue;
      const std::filesystem::path log = cluster.LogOf(*member);
      return absl::InvalidArgumentError(
          absl::StrCat(member->name, " has ended; ", log.string(), " says:", EndOfLog(log)));
    }
    return status != nullptr && reached(*status);
  });
}

absl::Status StartAll(LocalCluster& cluster) {
  const Members all = cluster.members();
  if (absl::Status started = cluster.Start(all); !started.ok()) return started;
  const auto is_up = [&](const ClusterStatus& status) {
    return status.state() == ClusterStatus::HEALTHY && CountAlive(status, all) == all.size();
  };
  return Await(cluster, all, kStartTimeout, is_up).status();
}

absl::Status PrintHowToUse(const ParsedCommand& command, LocalCluster& cluster) {
  const Member& master = *cluster.members().front();
  const bool secure = cluster.shape().secure;
  const std::string ca_file = cluster.secrets().ca_file();
  const std::string token_file = cluster.secrets().admin_token_file();
  if (command.Has("json")) {
    Json json = {{"address", cluster.MasterAddresses()},
                 {"resp_address", master.resp_address()},
                 {"http_address", master.http_address()},
                 {"dir", cluster.dir().string()}};
    if (secure) json.update({{"tls_ca_file", ca_file}, {"token_file", token_file}});
    return PrintJson(json);
  }
  std::string exports;
  std::string redis_cli = "redis-cli";
  if (secure) {
    exports =
        absl::StrFormat("  export THERMOS_TLS_CA_FILE='%s'\n  export THERMOS_TOKEN_FILE='%s'\n",
                        ca_file, token_file);
    redis_cli = absl::StrFormat("REDISCLI_AUTH=$(cat '%s') redis-cli --tls --cacert '%s'",
                                token_file, ca_file);
  }
  const bool is_default = cluster.MasterAddresses() == kDefaultMaster;
  const uint32_t masters = cluster.shape().masters;
  return Print(absl::StrFormat(
      "%7$s and %1$s are up. Logs are in %2$s.\n\n"
      "Try it:\n%8$s"
      "  %3$s%4$s put greeting hello\n"
      "  %3$s%4$s get greeting\n"
      "  %3$s%4$s status\n"
      "  %3$s%4$s top\n"
      "  %9$s -p %5$d get greeting\n"
      "Watch it at %10$s://%11$s\n"
      "Stop it, and keep its data or delete it:\n"
      "  %3$s local stop%6$s\n"
      "  %3$s local down%6$s\n",
      Counted(cluster.shape().servers, "cacheserver"), cluster.dir().string(),
      program_invocation_name, is_default ? "" : " --master=" + cluster.MasterAddresses(),
      master.resp_port, command.Has("dir") ? " --dir='" + cluster.dir().string() + "'" : "",
      masters == 0 ? "A master" : Counted(masters, "master") + ", etcd", exports, redis_cli,
      secure ? "https" : "http", master.http_address()));
}

}  // namespace

absl::Status LocalUp(const ParsedCommand& command) {
  const absl::StatusOr<LocalCluster::Shape> shape = ShapeOf(command);
  if (!shape.ok()) return shape.status();
  absl::StatusOr<LocalCluster> cluster = OpenCluster(command);
  if (!cluster.ok()) return cluster.status();
  if (cluster->members().empty() && cluster->HasDiskLog()) {
    return absl::InvalidArgumentError(cluster->dir().string() +
                                      " has a cluster's data but not its cluster.json; put that "
                                      "back, or delete the data with `kvctl local down`");
  }
  const bool is_new = !AnyRunning(cluster->members()) && !cluster->HasDiskLog();
  if (!is_new && AsksForShape(command) && *shape != cluster->shape()) {
    return absl::InvalidArgumentError("there is a cluster with other options in " +
                                      cluster->dir().string() +
                                      "; leave the options out to use it, delete it with `kvctl "
                                      "local down`, or give another --dir");
  }
  absl::Status status = is_new ? cluster->Create(*shape) : absl::OkStatus();
  if (status.ok()) status = StartAll(*cluster);
  if (status.ok()) return PrintHowToUse(command, *cluster);
  if (is_new) status.Update(cluster->Destroy());
  return status;
}

absl::Status LocalStop(const ParsedCommand& command) {
  absl::StatusOr<LocalCluster> cluster = OpenCluster(command);
  if (!cluster.ok()) return cluster.status();
  const Members all = cluster->members();
  const bool was_up = AnyRunning(all);
  // Masters go last, since they tell each cacheserver that there is nobody to hand over to.
  for (const auto is_next : {&Member::is_server, &Member::is_master}) {
    Members some = all;
    std::erase_if(some, [&](const Member* member) { return !(member->*is_next)(); });
    if (absl::Status ended = LocalCluster::Kill(some, SIGTERM); !ended.ok()) return ended;
  }
  if (absl::Status ended = LocalCluster::Kill(all); !ended.ok()) return ended;  // etcd.
  std::cerr << (was_up ? "Stopped the cluster in " : "No cluster was up in ")
            << cluster->dir().string()
            << (cluster->HasDiskLog() ? "; `kvctl local up` brings its data back.\n" : ".\n");
  return absl::OkStatus();
}

absl::Status LocalDown(const ParsedCommand& command) {
  absl::StatusOr<LocalCluster> cluster = OpenCluster(command);
  if (!cluster.ok()) return cluster.status();
  const bool existed = AnyRunning(cluster->members()) || cluster->HasDiskLog();
  if (absl::Status destroyed = cluster->Destroy(); !destroyed.ok()) return destroyed;
  std::cerr << (existed ? "Deleted the cluster and its data in " : "No cluster was up in ")
            << cluster->dir().string() << ".\n";
  return absl::OkStatus();
}

absl::Status LocalKill(const ParsedCommand& command) {
  absl::StatusOr<LocalCluster> cluster = OpenCluster(command);
  if (!cluster.ok()) return cluster.status();
  const absl::StatusOr<Members> named = MembersNamed(*cluster, command.arguments());
  if (!named.ok()) return named.status();
  // If more servers die than the coding tolerates, only the disks will have the data. So wait until
  // they have what was written before this command.
  const auto survivors = std::ranges::count_if(cluster->members(), [&](Member* member) {
    return member->is_server() && member->daemon.IsRunning() &&
           std::ranges::count(*named, member) == 0;
  });
  const LocalCluster::Shape& shape = cluster->shape();
  if (cluster->HasDiskLog() && survivors + shape.parity_shards < shape.servers) {
    std::this_thread::sleep_for(kDiskLogLag);
  }
  if (absl::Status killed = LocalCluster::Kill(*named); !killed.ok()) return killed;
  // So that the next `kvctl status` shows it. They are dead whether or not the master notices.
  if (!CanLead(*cluster)) return absl::OkStatus();
  Await(*cluster, {}, kNoticeTimeout, [&](const ClusterStatus& status) {
    return CountAlive(status, *named) == 0;
  }).IgnoreError();
  return absl::OkStatus();
}

absl::Status LocalStart(const ParsedCommand& command) {
  absl::StatusOr<LocalCluster> cluster = OpenCluster(command);
  if (!cluster.ok()) return cluster.status();
  const absl::StatusOr<Members> named = MembersNamed(*cluster, command.arguments());
  if (!named.ok()) return named.status();
  if (absl::Status started = cluster->Start(*named); !started.ok()) return started;
  if (!CanLead(*cluster)) return absl::OkStatus();
  const auto have_joined = [&](const ClusterStatus& status) {
    return CountAlive(status, *named) == named->size();
  };
  return Await(*cluster, *named, kStartTimeout, have_joined).status();
}

}  // namespace thermos::kvctl

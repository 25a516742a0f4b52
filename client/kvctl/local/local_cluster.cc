#include "client/kvctl/local/local_cluster.h"

#include <sys/file.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <fstream>
#include <iterator>
#include <nlohmann/json.hpp>
#include <utility>

#include "absl/strings/str_cat.h"
#include "client/kvctl/files/files.h"
#include "client/kvctl/files/new_file.h"
#include "common/process/resources.h"

namespace thermos::kvctl {

NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Daemon, pid, birth)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(LocalCluster::Member, name, port, resp_port, http_port, daemon)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(LocalCluster::Shape, port, data_shards, parity_shards, servers,
                                   masters, master_flags, server_flags)

namespace {

namespace fs = std::filesystem;

// The lock file also marks the directory as kvctl's, to delete from.
constexpr char kLockFile[] = "kvctl.lock";
constexpr char kStateFile[] = "cluster.json";
constexpr char kMasterDataDir[] = "master";
constexpr char kServerDataDirs[] = "cacheservers";  // Unused with --wal=off.
constexpr char kSecretsDir[] = "secrets";
constexpr char kEtcd[] = "etcd";  // The program, the member and its directory.
// Each process has ten consecutive ports, so that s1 gets a cacheserver's default ports.
constexpr uint32_t kPortsPerMember = 10;
// Where a cacheserver listens for its peers by default, counted from its gRPC port.
constexpr uint16_t kPeerPortOffset = 3;

absl::Status FileError(const char* action, const fs::path& path, std::error_code error) {
  if (!error) return absl::OkStatus();
  return absl::InvalidArgumentError(
      absl::StrCat("cannot ", action, " ", path.string(), ": ", error.message()));
}

absl::Status Remove(const fs::path& path) {
  std::error_code error;
  fs::remove_all(path, error);
  return FileError("remove", path, error);
}

std::vector<std::string> NamesOf(const LocalCluster::Shape& shape) {
  std::vector<std::string> names = {shape.masters == 0 ? "master" : "m1"};
  for (uint32_t i = 1; i <= shape.servers; ++i) names.push_back(absl::StrCat("s", i));
  for (uint32_t i = 2; i <= shape.masters; ++i) names.push_back(absl::StrCat("m", i));
  if (shape.masters > 0) names.emplace_back(kEtcd);
  return names;
}

}  // namespace

std::string LocalCluster::Member::address() const { return absl::StrCat("127.0.0.1:", port); }

std::string LocalCluster::Member::resp_address() const {
  return absl::StrCat("127.0.0.1:", resp_port);
}

std::string LocalCluster::Member::http_address() const {
  return absl::StrCat("127.0.0.1:", http_port);
}

LocalCluster::LocalCluster(fs::path dir, Lock lock)
    : dir_(std::move(dir)), lock_(std::move(lock)) {}

absl::StatusOr<LocalCluster> LocalCluster::Open(const fs::path& dir) {
  std::error_code error;
  fs::create_directories(dir, error);
  if (error) return FileError("make", dir, error);
  const fs::path full = fs::canonical(dir, error);
  if (error) return FileError("open", dir, error);
  if (!fs::is_empty(full, error) && !fs::exists(full / kLockFile, error)) {
    return absl::InvalidArgumentError(full.string() +
                                      " holds other files; give --dir a new or empty directory");
  }
  Lock lock(fopen((full / kLockFile).c_str(), "ae"), fclose);
  if (lock == nullptr || flock(fileno(lock.get()), LOCK_EX) != 0) {
    return SystemError("cannot lock " + full.string());
  }
  LocalCluster cluster(full, std::move(lock));
  if (absl::Status loaded = cluster.Load(); !loaded.ok()) return loaded;
  return cluster;
}

fs::path LocalCluster::LogOf(const Member& member) const { return dir_ / (member.name + ".log"); }

LocalSecrets LocalCluster::secrets() const { return LocalSecrets(dir_ / kSecretsDir); }

// With --port a cacheserver has its default peer port, and otherwise picks one itself.
absl::Status LocalCluster::ReservePorts(Member& member) {
  absl::Status status = ports_.Reserve(member.port);
  status.Update(ports_.Reserve(member.resp_port));
  status.Update(ports_.Reserve(member.http_port));
  if (shape_.port != 0 && member.is_server()) {
    uint16_t peer_port = member.port + kPeerPortOffset;
    status.Update(ports_.Reserve(peer_port));
  }
  if (status.ok()) return status;
  return absl::InvalidArgumentError(
      absl::StrCat(member.name, " ", status.message(),
                   "; free it, or start a cluster elsewhere with `local up --port`"));
}

absl::Status LocalCluster::Create(Shape shape) {
  const std::vector<std::string> names = NamesOf(shape);
  if (shape.port + (names.size() - 1) * kPortsPerMember + kPeerPortOffset > UINT16_MAX) {
    return absl::InvalidArgumentError("--port is too high for this many servers");
  }
  if (absl::Status destroyed = Destroy(); !destroyed.ok()) return destroyed;
  shape_ = std::move(shape);
  for (uint32_t i = 0; i < names.size(); ++i) {
    Member& member = members_.emplace_back();
    member.name = names[i];
    if (shape_.port != 0) {
      member.port = shape_.port + i * kPortsPerMember;
      member.resp_port = member.port + 1;
      member.http_port = member.port + 2;
    }
    absl::Status status = ReservePorts(member);
    status.Update(Remove(LogOf(member)));
    if (!status.ok()) return status;
  }
  return shape_.secure ? secrets().Create() : absl::OkStatus();
}

absl::Status LocalCluster::Start(std::span<Member* const> members) {
  for (Member* member : members) {
    if (member->daemon.IsRunning()) continue;
    absl::Status free = ReservePorts(*member);
    if (!free.ok()) return free;
  }
  for (Member* member : members) {
    if (member->daemon.IsRunning()) continue;
    absl::StatusOr<Daemon> daemon = Daemon::Start(CommandOf(*member), LogOf(*member));
    if (!daemon.ok() && member->name == kEtcd) {
      return absl::InvalidArgumentError(
          std::string(daemon.status().message()) +
          "; --masters needs etcd on the PATH, from the package etcd-server");
    }
    if (!daemon.ok()) return daemon.status();
    member->daemon = *std::move(daemon);
    if (absl::Status saved = Save(); !saved.ok()) {
      saved.Update(member->daemon.Kill());  // Nothing could find it later.
      return saved;
    }
  }
  return absl::OkStatus();
}

absl::Status LocalCluster::Kill(std::span<Member* const> members, int signal) {
  absl::Status status;
  for (const Member* member : members) status.Update(member->daemon.Kill(signal));
  if (!status.ok()) return status;
  for (const Member* member : members) status.Update(member->daemon.AwaitEnd());
  return status;
}

std::vector<LocalCluster::Member*> LocalCluster::members() {
  std::vector<Member*> all;
  all.reserve(members_.size());
  for (Member& member : members_) all.push_back(&member);
  return all;
}

std::string LocalCluster::MasterAddresses() const {
  std::string list;
  for (const Member& member : members_) {
    if (member.is_master()) absl::StrAppend(&list, list.empty() ? "" : ",", member.address());
  }
  return list;
}

bool LocalCluster::HasDiskLog() const {
  std::error_code error;
  return fs::exists(dir_ / kServerDataDirs, error);
}

absl::Status LocalCluster::Destroy() {
  absl::Status status = Kill(members());
  if (!status.ok()) return status;
  members_.clear();
  status.Update(Remove(dir_ / kMasterDataDir));
  status.Update(Remove(dir_ / kServerDataDirs));
  status.Update(Remove(dir_ / kEtcd));
  status.Update(Remove(dir_ / kSecretsDir));
  status.Update(Remove(dir_ / kStateFile));
  return status;
}

absl::Status LocalCluster::Load() {
  const fs::path path = dir_ / kStateFile;
  std::ifstream file(path);
  if (!file)
    return errno == ENOENT ? absl::OkStatus() : SystemError("cannot read " + path.string());
  try {
    nlohmann::json state = nlohmann::json::parse(file);
    // Older files have none. The member then gets a free port when it next starts.
    for (nlohmann::json& member : state.at("members")) member.emplace("http_port", 0);
    state.at("shape").get_to(shape_);
    state.at("members").get_to(members_);
  } catch (const nlohmann::json::exception& error) {
    return absl::InvalidArgumentError(absl::StrCat(
        path.string(), " is damaged; end its processes yourself and remove it: ", error.what()));
  }
  std::error_code error;
  shape_.secure = fs::exists(dir_ / kSecretsDir, error);
  return absl::OkStatus();
}

absl::Status LocalCluster::Save() const {
  const nlohmann::json state = {{"shape", shape_}, {"members", members_}};
  // The data cannot be started without this file, so it must outlast a power cut too.
  NewFile file(dir_ / kStateFile);
  absl::Status status = file.Open();
  if (status.ok()) {
    status =
        file.Append(state.dump(2, ' ', false, nlohmann::json::error_handler_t::replace) + "\n");
  }
  return status.ok() ? file.Commit(/*replace=*/true) : status;
}

std::vector<std::string> LocalCluster::EtcdCommand() const {
  const std::string clients = "http://" + members_.back().address();
  const std::string peers = "http://" + members_.back().resp_address();
  return {kEtcd,
          "--name=local",
          "--data-dir=" + (dir_ / kEtcd).string(),
          "--listen-client-urls=" + clients,
          "--advertise-client-urls=" + clients,
          "--listen-peer-urls=" + peers,
          "--initial-advertise-peer-urls=" + peers,
          "--initial-cluster=local=" + peers,
          "--auto-compaction-retention=1m"};
}

std::vector<std::string> LocalCluster::CommandOf(const Member& member) const {
  if (member.name == kEtcd) return EtcdCommand();
  const bool is_master = member.is_master();
  std::error_code error;
  const fs::path programs = fs::read_symlink("/proc/self/exe", error).parent_path();
  std::vector<std::string> command = {
      programs / (is_master ? "thermos-master" : "thermos-cacheserver"),
      "--listen=" + member.address(), "--resp_listen=" + member.resp_address(),
      "--http_listen=" + member.http_address()};
  if (is_master) {
    command.insert(command.end(), {"--data_dir=" + (dir_ / kMasterDataDir).string(),
                                   absl::StrCat("--data_shards=", shape_.data_shards),
                                   absl::StrCat("--parity_shards=", shape_.parity_shards),
                                   absl::StrCat("--bootstrap_servers=", shape_.servers)});
    if (shape_.masters > 0) command.push_back("--etcd=" + members_.back().address());
  } else {
    command.insert(command.end(),
                   {"--name=" + member.name, "--master=" + MasterAddresses(),
                    "--data_dir=" + (dir_ / kServerDataDirs / member.name).string()});
    if (shape_.port == 0) command.emplace_back("--peer_listen=127.0.0.1:0");
    // The servers share this machine, so each gets a part of it, unless a variable says otherwise.
    if (getenv("THERMOS_THREADS") == nullptr) {
      command.push_back(absl::StrCat("--threads=", std::max(1U, UsableCores() / shape_.servers)));
    }
    if (getenv("THERMOS_MAX_MEMORY") == nullptr) {
      command.push_back(
          absl::StrCat("--max_memory=", DefaultMemoryBytes(UsableMemoryBytes(), shape_.servers)));
    }
  }
  // Servers read these from the environment too, where they may be set for kvctl.
  command.insert(command.end(), {"--tls_ca_file=", "--tls_server_name="});
  if (shape_.secure) std::ranges::copy(secrets().ServerFlags(), std::back_inserter(command));
  const std::vector<std::string>& more = is_master ? shape_.master_flags : shape_.server_flags;
  command.insert(command.end(), more.begin(), more.end());
  return command;
}

}  // namespace thermos::kvctl

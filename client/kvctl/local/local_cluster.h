#pragma once

#include <cstdint>
#include <cstdio>
#include <filesystem>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "client/kvctl/local/daemon.h"
#include "client/kvctl/local/local_secrets.h"
#include "client/kvctl/local/reserved_ports.h"

namespace thermos::kvctl {

// The processes of a cluster on loopback, and the directory that remembers them. The directory is
// locked while this object lives.
class LocalCluster {
 public:
  struct Shape {
    uint16_t port = 0;  // The first master's; 0 for free ports.
    uint32_t data_shards = 0;
    uint32_t parity_shards = 0;
    uint32_t servers = 0;
    uint32_t masters = 0;  // With etcd; 0 for one master without it.
    std::vector<std::string> master_flags;
    std::vector<std::string> server_flags;
    bool secure = false;  // Remembered by the secrets, and not in the state file.

    bool operator==(const Shape&) const = default;
  };

  struct Member {
    std::string address() const;
    std::string resp_address() const;
    std::string http_address() const;
    bool is_master() const { return name.starts_with('m'); }
    bool is_server() const { return name.starts_with('s'); }

    std::string name;
    uint16_t port = 0;
    uint16_t resp_port = 0;  // For etcd, its port for peers.
    uint16_t http_port = 0;
    Daemon daemon;
  };

  // Makes the directory if need be, and refuses one that is in use for something else.
  static absl::StatusOr<LocalCluster> Open(const std::filesystem::path& dir);

  const std::filesystem::path& dir() const { return dir_; }
  const Shape& shape() const { return shape_; }
  // The files of the secrets exist only if the shape is secure.
  LocalSecrets secrets() const;
  // `master` or m1, then s1, s2 and so on, then any other masters and etcd. None if there is no
  // cluster.
  std::vector<Member*> members();
  // As for --master.
  std::string MasterAddresses() const;
  // Whether the cacheservers have written a disk log, with which the data outlives the processes.
  bool HasDiskLog() const;
  std::filesystem::path LogOf(const Member& member) const;

  // Replaces the cluster, logs included, by one that has not been started.
  absl::Status Create(Shape shape);
  // Starts those that are not running. Starts none if one's port is taken.
  absl::Status Start(std::span<Member* const> members);
  // Ends them at the same moment.
  static absl::Status Kill(std::span<Member* const> members, int signal = SIGKILL);
  // Ends every process, and removes all but the logs.
  absl::Status Destroy();

 private:
  using Lock = std::unique_ptr<FILE, int (*)(FILE*)>;

  LocalCluster(std::filesystem::path dir, Lock lock);

  absl::Status ReservePorts(Member& member);
  absl::Status Load();
  absl::Status Save() const;
  std::vector<std::string> CommandOf(const Member& member) const;
  std::vector<std::string> EtcdCommand() const;

  std::filesystem::path dir_;
  Lock lock_;
  Shape shape_;
  std::vector<Member> members_;
  ReservedPorts ports_;
};

}  // namespace thermos::kvctl

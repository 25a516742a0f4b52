// drain, forget and move.
#include <algorithm>
#include <chrono>
#include <iostream>
#include <optional>
#include <set>
#include <string>
#include <thread>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/time/time.h"
#include "client/kvctl/cluster/commands.h"
#include "client/kvctl/cluster/connect.h"
#include "client/kvctl/cluster/status_watch.h"
#include "client/kvctl/files/files.h"
#include "client/kvctl/terminal/display.h"
#include "client/kvctl/terminal/progress_bar.h"
#include "client/kvctl/terminal/utf8.h"
#include "common/base/quote.h"

namespace thermos::kvctl {
namespace {

using v1::ClusterStatus;
using Server = ClusterStatus::Server;

// How often `forget` asks again, and for how long at most.
constexpr auto kForgetInterval = std::chrono::milliseconds(100);
constexpr absl::Duration kMaxForgetWait = absl::Minutes(1);

absl::Status CheckName(const std::string& name) {
  if (!name.empty() && IsUtf8(name)) return absl::OkStatus();
  return absl::InvalidArgumentError(Quote(name) + " is not a server's name");
}

// Polls until `reached` holds for the server, and meanwhile tells each problem once.
absl::Status AwaitServer(AdminClient& admin, const ParsedCommand& command, const std::string& name,
                         absl::FunctionRef<absl::StatusOr<bool>(const Server&)> reached) {
  std::set<std::string> told;
  const auto check = [&](const ClusterStatus* status) -> absl::StatusOr<bool> {
    if (status == nullptr || status->state() == ClusterStatus::FORMING) return false;
    const auto server = std::ranges::find(status->servers(), name, &Server::name);
    if (server == status->servers().end()) {
      return absl::AbortedError(name + " is no longer in the cluster");
    }
    absl::StatusOr<bool> done = reached(*server);
    if (!done.ok() || *done) return done;
    for (const std::string& problem : status->problems()) {
      if (told.insert(problem).second) std::cerr << "! " << Escaped(problem) << "\n";
    }
    return false;
  };
  return AwaitStatus(admin, command.Time("wait_timeout"), check).status();
}

// How long the master may need to notice that a server has gone, and to fail its roles over.
std::chrono::milliseconds TimeToNoticeADeath(AdminClient& admin) {
  absl::Duration timeout;
  if (const absl::StatusOr<v1::Config> config = admin.GetConfig(); config.ok()) {
    const auto setting = config->settings().find("failure_timeout");
    if (setting != config->settings().end()) absl::ParseDuration(setting->second, &timeout);
  }
  return absl::ToChronoMilliseconds(std::min(timeout + absl::Seconds(1), kMaxForgetWait));
}

bool HasArrived(const v1::SlotMap& map, const v1::MoveRequest& request) {
  const v1::SlotMap::Partition& partition = map.partitions(request.partition());
  const auto is_target = [&](uint32_t index) {
    return map.servers(index).name() == request.server();
  };
  if (request.replaced_backup().empty()) return is_target(partition.primary());
  return std::any_of(partition.backups().begin(), partition.backups().end(), is_target);
}

absl::StatusOr<v1::MoveRequest> ParseMove(const ParsedCommand& command) {
  const std::vector<std::string>& arguments = command.arguments();
  uint32_t partition = 0;
  if (!absl::SimpleAtoi(arguments[0], &partition)) {
    return absl::InvalidArgumentError(
        Quote(arguments[0]) + " is not a partition's number: `kvctl locate KEY` shows a key's");
  }
  v1::MoveRequest request;
  request.set_partition(partition);
  request.set_undo(command.Has("undo"));
  absl::Status status;
  if (arguments.size() > 1) {
    status.Update(CheckName(arguments[1]));
    request.set_server(arguments[1]);
  } else if (!request.undo()) {
    return absl::InvalidArgumentError("name the server that is to take the role, or give --undo");
  }
  if (command.Has("replace_backup")) {
    status.Update(CheckName(command.Text("replace_backup")));
    request.set_replaced_backup(command.Text("replace_backup"));
  }
  if (!status.ok()) return status;
  return request;
}

}  // namespace

absl::Status DrainServer(const ParsedCommand& command) {
  const std::string& name = command.arguments()[0];
  if (absl::Status status = CheckName(name); !status.ok()) return status;
  const auto admin = ConnectAdmin(command);
  if (!admin.ok()) return admin.status();
  v1::DrainRequest request;
  request.set_server(name);
  request.set_force(command.Has("force"));
  request.set_undo(command.Has("undo"));
  if (absl::Status status = (*admin)->Drain(request); !status.ok()) return status;
  if (request.undo()) return Print(name + " may hold roles again.\n");

  std::optional<ProgressBar> bar;
  uint32_t at_first = 0;
  const absl::Status emptied =
      AwaitServer(**admin, command, name, [&](const Server& server) -> absl::StatusOr<bool> {
        if (!server.drained()) return absl::AbortedError("the drain has been undone");
        const uint32_t roles = server.primaries() + server.backups();
        if (!bar) bar.emplace("Draining", at_first = roles, "role");
        const uint32_t moved = at_first - std::min(roles, at_first);
        bar->Update(moved, moved);
        return roles == 0;
      });
  bar.reset();
  return emptied.ok() ? Print(name + " is empty, and safe to stop.\n") : emptied;
}

// A script runs this right after it has stopped the server, so a refusal is not final at once.
absl::Status ForgetServer(const ParsedCommand& command) {
  const std::string& name = command.arguments()[0];
  if (absl::Status status = CheckName(name); !status.ok()) return status;
  const auto admin = ConnectAdmin(command);
  if (!admin.ok()) return admin.status();
  v1::ForgetRequest request;
  request.set_server(name);
  absl::Status status = (*admin)->Forget(request);
  if (absl::IsFailedPrecondition(status)) {
    const auto deadline = std::chrono::steady_clock::now() + TimeToNoticeADeath(**admin);
    while (absl::IsFailedPrecondition(status) && std::chrono::steady_clock::now() < deadline) {
      std::this_thread::sleep_for(kForgetInterval);
      status = (*admin)->Forget(request);
    }
  }
  return status.ok() ? Print(name + " is forgotten.\n") : status;
}

absl::Status MoveRole(const ParsedCommand& command) {
  const absl::StatusOr<v1::MoveRequest> request = ParseMove(command);
  if (!request.ok()) return request.status();
  const auto admin = ConnectAdmin(command);
  if (!admin.ok()) return admin.status();
  if (absl::Status status = (*admin)->Move(*request); !status.ok()) return status;
  const std::string partition = absl::StrCat("partition ", request->partition());
  if (request->undo()) return Print("The master places " + partition + " again.\n");

  const std::string& name = request->server();
  absl::Status moved =
      AwaitServer(**admin, command, name, [&](const Server& server) -> absl::StatusOr<bool> {
        const absl::StatusOr<v1::SlotMap> map = (*admin)->GetSlotMap();
        if (map.ok() && HasArrived(*map, *request)) return true;
        if (server.placed() == 0) return absl::AbortedError("the move has been undone");
        if (server.alive() && !server.drained()) return false;
        return absl::AbortedError(name + " is dead or drained; it takes the role when it is back");
      });
  if (!moved.ok()) return moved;
  const char* role =
      request->replaced_backup().empty() ? " is the primary of " : " is a backup of ";
  return Print(name + role + partition + ".\n");
}

}  // namespace thermos::kvctl

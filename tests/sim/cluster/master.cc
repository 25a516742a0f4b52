#include "tests/sim/cluster/master.h"

#include <glog/logging.h>

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "common/base/resend.h"
#include "common/map/map_codec.h"
#include "master/proxy/redis/proxy_backend.h"
#include "master/proxy/redis/upstream_pool.h"
#include "master/status/slot_map.h"
#include "tests/sim/cluster/client.h"
#include "tests/sim/cluster/server.h"

namespace thermos {
namespace {

std::string Describe(const ClusterMap& map) {
  std::string text = absl::StrCat("map ", map.version);
  for (const Group& group : map.groups) {
    absl::StrAppend(&text, " [", group.stopped ? "stopped " : "",
                    group.loss_accepted ? "lossy " : "");
    for (const PrimaryRole& role : group.primaries) {
      absl::StrAppend(&text, "#", Raw(role.server), "/e", Raw(role.epoch),
                      role.decoding ? "/decoding " : " ");
    }
    absl::StrAppend(&text, "|");
    for (const BackupRole& role : group.backups) {
      absl::StrAppend(&text, " ",
                      role.vacant() ? "vacant"
                                    : absl::StrCat("#", Raw(role.server), "/f", Raw(role.fill),
                                                   role.complete ? "" : "/filling"));
    }
    if (const std::optional<Move>& move = group.move) {
      absl::StrAppend(&text, " | move ", Raw(move->fill), ": member ", Raw(move->member), " to #",
                      Raw(move->heir), ", row ", Raw(move->row), " to #", Raw(move->backup),
                      move->handing_over ? ", handing over" : "");
    }
    absl::StrAppend(&text, "]");
  }
  return text;
}

}  // namespace

absl::Status SimDisk::Save(const ClusterMap& next) {
  CHECK_EQ(FromProto(ToProto(next)).status(), absl::OkStatus()) << Describe(next);
  const bool refused = refuses && refuses(next);
  const bool kept = !refused && (!failing || world_.random().OneIn(2));
  if (kept) map = next;
  if (kept && world_.tracing()) world_.Trace(failing ? "failing disk" : "disk", Describe(next));
  return kept && !failing ? absl::OkStatus() : absl::UnavailableError("the disk has failed");
}

SimMaster::SimMaster(Network& network, ControllerOptions options, SimDisk& disk, SimEtcd* etcd,
                     int loops)
    : Process(network.world(), absl::StrCat("master#", Raw(options.cluster_id))),
      network_(network),
      options_(std::move(options)) {
  Trace("starts");
  if (world().tracing()) options_.log = [this](const std::string& line) { Trace(line); };
  const auto place = std::ranges::find(network_.masters, nullptr);
  CHECK(place != network_.masters.end()) << "every master is running";
  *place = this;
  while (std::ssize(loops_) < loops) loops_.emplace_back(*this);
  StartProxy();
  if (etcd == nullptr) {
    controller_ = Controller::Create(options_, *this, disk).value();
    Publish(controller_->map());
  } else {
    candidacy_.emplace(*this, *etcd);
    StepElection();
    Every(Election::kStepInterval, [this] { StepElection(); });
  }
  Every(Controller::kTickInterval, [this] {
    if (!leads()) return;
    controller_->Tick();
    Announce();
    ProbeDisconnected();
  });
}

void SimMaster::StartProxy() {
  const auto is_silent = [this](ServerId id) { return Now() - heard_at_[id] >= kSilenceLimit; };
  const auto map = [this] { return published_; };
  const auto leader = [this] {
    return candidacy_ ? candidacy_->election.standing().leader_resp_address : "";
  };
  sequencer_.emplace(loops_.front(),
                     redis::NewUpstreamPool(loops_.front(), DialerOn(network_, loops_.front()), map,
                                            is_silent, leader),
                     leader);
  for (SimLoop& loop : loops_) {
    client_port_.AddLoop(
        loop, redis::NewProxyBackend(*sequencer_, loop, map, latencies_, client_port_.memory(),
                                     DialerOn(network_, loop)));
  }
}

void SimMaster::ProbeDisconnected() {
  std::erase_if(attendees_, [this](const auto& attendee) {
    if (!attendee.second.second->broken()) return false;
    controller_->OnDisconnected(attendee.first);
    return true;
  });
  for (const ServerInfo& server : controller_->ServersToProbe()) {
    if (!network_.Refuses(*this, server.address)) continue;
    After(2 * network_.Latency(), [this, id = server.id] {
      if (leads()) controller_->OnPortRefused(id);
    });
  }
}

void SimMaster::StepElection() {
  Election& election = candidacy_->election;
  election.Step();
  if (!election.term()) return Publish(election.map());
  if (election.term() == term_) return;
  Trace("leads");
  controller_ = Controller::Create(options_, *this, *election.term()).value();
  term_ = election.term();
  attendees_.clear();
  Publish(controller_->map());
}

void SimMaster::Crash() {
  Process::Crash();
  controller_.reset();
  for (SimLoop& loop : loops_) loop.DropTasks();
  client_port_.Close();
  *std::ranges::find(network_.masters, this) = nullptr;
  network_.BreakConnectionsOf(*this);
}

void SimMaster::OnHeartbeat(const internal::Heartbeat& heartbeat, SimServer& server,
                            Connection& connection) {
  heard_at_[server.id()] = Now();
  if (!leads()) return;
  internal::Directive directive = controller_->OnHeartbeat(heartbeat);
  if (directive.refusal().empty()) {
    attendees_[server.id()] = {&server, &connection};
  } else {
    attendees_.erase(server.id());
  }
  connection.Reply([&server, directive = std::move(directive)] { server.OnDirective(directive); });
  if (controller_->TickIsUrgent()) {
    controller_->Tick();
    Announce();
  }
}

void SimMaster::OnWatch(SimClient& client, Connection& connection) {
  watchers_.emplace_back(&client, &connection);
  if (published_) SendSlotMap(client, connection);
}

void SimMaster::Announce() {
  std::optional<internal::Directive> announcement = controller_->TakeAnnouncement();
  if (!announcement) return;
  const auto directive = std::make_shared<const internal::Directive>(*std::move(announcement));
  for (const auto& [id, attendee] : attendees_) {
    if (world().random().OneIn(8)) continue;  // Then it learns from a peer, or its next heartbeat.
    attendee.second->Reply(
        [server = attendee.first, directive] { server->OnDirective(*directive); });
  }
  Publish(controller_->map());
}

void SimMaster::Publish(const std::shared_ptr<const ClusterMap>& map) {
  if (!map || (published_ && map->version <= published_->version)) return;
  published_ = map;
  std::erase_if(watchers_, [](const auto& watcher) { return watcher.second->broken(); });
  for (const auto& [client, connection] : watchers_) SendSlotMap(*client, *connection);
}

void SimMaster::SendSlotMap(SimClient& client, Connection& connection) {
  connection.Reply([&client, map = ToSlotMap(*published_)] { client.OnMap(map); });
}

}  // namespace thermos

#include "tests/sim/cluster/server.h"

#include <algorithm>
#include <vector>

#include "absl/strings/str_cat.h"
#include "cacheserver/kv/kv_backend.h"
#include "cacheserver/redis/node_backend.h"
#include "tests/sim/cluster/master.h"
#include "thermos/internal/control.pb.h"
#include "thermos/internal/peer.pb.h"

namespace thermos {
namespace {

using internal::StepMessage;

constexpr Duration kUsualWorkDelay = 500us;
constexpr Duration kUsualDiskDelay = 2ms;
constexpr size_t kMaxTracedBytes = 240;

// Leases alone would drown the rest of a trace.
bool IsWorthTracing(const internal::PeerMessage& message) {
  return message.has_bulk() || message.has_steps() ||
         message.log().batches_size() + message.log().acks_size() > 0;
}

std::string Describe(const internal::PeerMessage& message) {
  internal::LogTraffic log = message.log();
  log.clear_pieces();
  std::string body =
      message.has_bulk() ? message.bulk().ShortDebugString() : log.ShortDebugString();
  const internal::StepTraffic traffic = StepsOf(message);
  for (const StepMessage& step : traffic.messages()) {
    absl::StrAppend(&body, StepMessage::Kind_Name(step.kind()), " ", step.coordinator(), ".",
                    step.attempt(), " p", step.partition(), "; ");
  }
  return absl::StrCat("from ", message.from(), " with map ", message.map_version(), ": ",
                      body.substr(0, kMaxTracedBytes));
}

size_t ResidentBytesOf(const BlockPool& pool, size_t overhead_bytes) {
  return pool.used_bytes() + pool.spare_bytes() + overhead_bytes;
}

}  // namespace

SimServer::LoopShell::LoopShell(SimServer& server, size_t index)
    : loop(server, [&server, index] { server.node_->loop(index).EndTurn(); }),
      work_timer(loop, [&server, index] { server.Work(index); }) {
  NodeLoop& node_loop = server.node_->loop(index);
  net::ClientMemory& memory = server.client_port_.memory();
  backend = NewKvBackend(node_loop, loop, memory, server.client_port_.diagnostics());
  server.client_port_.AddLoop(
      loop, redis::NewNodeBackend(node_loop, loop, memory, DialerOn(server.network_, loop)));
  work_timer.RingWithin(Node::kTickInterval);
}

SimServer::SimServer(Network& network, const NodeOptions& options, SimDirectory& directory,
                     std::unique_ptr<DataDirectory> data)
    : Process(network.world(), absl::StrCat(options.self.name, "#", Raw(options.self.id))),
      network_(network),
      info_(options.self),
      directory_(directory),
      data_(std::move(data)),
      node_(std::make_unique<Node>(options, *this, static_cast<NodeShell&>(*this))) {
  Trace("starts at " + info_.address);
  while (loops_.size() < info_.loops) loops_.emplace_back(*this, loops_.size());
  network_.servers[HostOf(info_.address)] = this;
  network_.unpowered.erase(info_.address);
  for (size_t index = 0; index < network_.masters.size(); ++index) ConnectToMaster(index);
  tick_timer_.RingWithin(Node::kTickInterval);
  if (!data_) return;
  Every(Node::kDiskInterval, [this] {
    WakeLogSaver();
    WakeDiskTasks();
  });
}

Roles* SimServer::roles(GroupId group) {
  const size_t index = Raw(group) % loops_.size();
  return loop(index).hangs() ? nullptr : node_->loop(index).roles();
}

Primary* SimServer::FindPrimary(PartitionId partition) {
  const std::shared_ptr<const ClusterMap> map = node_->map();
  Roles* const owner = map != nullptr ? roles(map->GroupOf(partition)) : nullptr;
  return owner != nullptr ? owner->FindPrimary(partition) : nullptr;
}

KvStream& SimServer::OpenKvStream() {
  LoopShell& shell = loops_[kv_streams_.size() % loops_.size()];
  return kv_streams_.emplace_back(shell.loop, *shell.backend, client_port_.memory());
}

void SimServer::Serve(const v1::BatchRequest& batch, Duration patience, KvStream::Done done) {
  const auto idle = std::ranges::find_if(streams_past_network_, &KvStream::idle);
  KvStream* const stream = idle != streams_past_network_.end()
                               ? *idle
                               : streams_past_network_.emplace_back(&OpenKvStream());
  stream->Add(batch, patience, std::move(done));
}

void SimServer::LosePower() {
  Trace("loses power");
  if (alive()) {
    network_.unpowered.insert(info_.address);
    Crash();
  }
  directory_.LosePower();
}

void SimServer::Crash() {
  Process::Crash();
  control_loop_.DropTasks();
  for (LoopShell& shell : loops_) shell.loop.DropTasks();
  client_port_.Close();
  node_.reset();
  kv_streams_.clear();
  data_.reset();
  directory_.CutPowerAtCall(std::nullopt);
  directory_.FailReads(std::nullopt);  // Or the next run would refuse to start.
  network_.servers.erase(HostOf(info_.address));
  network_.BreakConnectionsOf(*this);
}

SimLoop& SimServer::LoopOf(const PeerStreamId& id) {
  return id.lane == Lane::kLease ? control_loop_ : loop(id.route.residue % loops_.size());
}

PeerEndpoint& SimServer::EndpointOf(const PeerStreamId& id) {
  if (id.lane == Lane::kLease) return *node_;
  return node_->loop(id.route.residue % loops_.size());
}

void SimServer::Write(const PeerStreamId& id) {
  const auto found = streams_.find(id);
  if (found == streams_.end()) return OpenStream(id);
  const Stream stream = found->second;
  const PeerStreamId at_receiver{{info_.id, id.route.residue}, id.lane};
  while (stream.connection->writable()) {
    internal::PeerMessage message;
    if (!EndpointOf(id).TakePeerMessage(id, message)) return;
    stream.connection->Send([stream, at_receiver, message = std::move(message)]() mutable {
      stream.receiver->Receive(at_receiver, message, *stream.connection);
    });
  }
}

void SimServer::OpenStream(const PeerStreamId& id) {
  const std::map<PeerStreamId, std::string> needed = EndpointOf(id).Streams();
  if (!needed.contains(id)) return;
  SimServer* const receiver = network_.ServerAt(needed.at(id));
  const auto on_writable = [this, id] { LoopOf(id).Run([this, id] { Write(id); }); };
  const auto on_broken = [this, id] {
    LoopOf(id).Run([this, id] {
      streams_.erase(id);
      EndpointOf(id).OnStreamBroken(id);
      OpenStream(id);
    });
  };
  streams_[id] = {&network_.Connect(*this, receiver, {on_writable, on_broken}), receiver};
}

void SimServer::Receive(const PeerStreamId& id, internal::PeerMessage& message,
                        Connection& connection) {
  if (network_.intercept && !network_.intercept(message)) return;
  LoopOf(id).Run([this, id, message = std::move(message), &connection]() mutable {
    if (world().tracing() && IsWorthTracing(message)) Trace(Describe(message));
    if (!EndpointOf(id).OnPeerMessage(id, message).ok()) connection.Break();
  });
}

void SimServer::Post(size_t index, std::function<void()> task) {
  loop(index).Post(std::move(task));
}

// UseDisk has seen to it that no loop hangs.
void SimServer::Call(size_t index, absl::FunctionRef<void()> task) { loop(index).Run(task); }

void SimServer::Compute(std::function<void()> task) {
  After(world().Delay(Node::kTickInterval), std::move(task));
}

void SimServer::WakeWork(size_t index) {
  loops_[index].work_timer.RingWithin(world().Delay(kUsualWorkDelay));
}

void SimServer::Work(size_t index) {
  const Duration pause = work_stalled_ ? Node::kTickInterval : node_->loop(index).Work();
  pause == Duration::zero() ? WakeWork(index) : loops_[index].work_timer.RingWithin(pause);
}

void SimServer::WakeLeases() {
  if (std::exchange(leases_due_, true)) return;
  control_loop_.Defer([this] {
    leases_due_ = false;
    if (node_->state() == nullptr) return;
    const std::shared_ptr<const View> view = node_->state()->view();
    for (const auto& [peer, link] : view->links) Write({{peer}, Lane::kLease});
  });
}

void SimServer::WakeTicker() { tick_timer_.RingWithin(world().Delay(kUsualWorkDelay)); }

void SimServer::Tick() {
  if (node_->state() != nullptr)
    node_->OnResidentBytes(ResidentBytesOf(resources().pool, overhead_bytes_));
  const Duration pause = node_->Tick();
  tick_timer_.RingWithin(pause + world().random().UpTo(Node::kTickInterval / 16));
}

void SimServer::WakeLogSaver() {
  UseDisk(save_due_, [this] { node_->SaveLog(); });
}

void SimServer::WakeDiskTasks() {
  UseDisk(upkeep_due_, [this] {
    if (node_->RunDiskTasks()) WakeDiskTasks();
  });
}

void SimServer::UseDisk(bool& due, Action action) {
  if (!data_ || std::exchange(due, true)) return;
  After(world().Delay(kUsualDiskDelay), [this, &due, action = std::move(action)] {
    due = false;
    const auto hangs = [](const LoopShell& shell) { return shell.loop.hangs(); };
    try {
      if (!disk_stalled_ && std::ranges::none_of(loops_, hangs)) action();
    } catch (const PowerIsCut&) {
      LosePower();
    }
  });
}

void SimServer::ConnectToMaster(size_t index) {
  SimMaster* const master = network_.masters[index];
  to_masters_[index] = {
      master, &network_.Connect(*this, master, {[] {}, [this, index] { ConnectToMaster(index); }})};
}

void SimServer::SendHeartbeat(internal::Heartbeat heartbeat) {
  if (node_->state() != nullptr) {
    heartbeat.mutable_usage()->set_rss_bytes(ResidentBytesOf(resources().pool, overhead_bytes_));
  }
  for (const auto& [index, way] : to_masters_) {
    if (!way.second->writable()) continue;
    way.second->Send([this, master = way.first, connection = way.second, heartbeat] {
      master->OnHeartbeat(heartbeat, *this, *connection);
    });
  }
}

}  // namespace thermos

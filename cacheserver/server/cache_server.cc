#include "cacheserver/server/cache_server.h"

#include <glog/logging.h>

#include <algorithm>
#include <thread>
#include <utility>

#include "cacheserver/kv/kv_backend.h"
#include "cacheserver/redis/node_backend.h"
#include "common/process/resources.h"
#include "common/rpc/snapshot_methods.h"
#include "thermos/internal/control.pb.h"

namespace thermos {
namespace {

// Lets the last map reach every peer, and busy clients hear MOVED before their connections break.
constexpr Duration kLinger = std::chrono::milliseconds(500);
// A client that lost its connection in place of an answer would send its write again.
constexpr Duration kTimeToAnswer = std::chrono::milliseconds(300);

std::vector<std::unique_ptr<KvBackend>> KvBackends(const Node& node, const net::Loops& loops,
                                                   const net::ClientMemory& memory,
                                                   Diagnostics& diagnostics) {
  std::vector<std::unique_ptr<KvBackend>> backends(loops.size());
  for (size_t i = 0; i < loops.size(); ++i)
    backends[i] = NewKvBackend(node.loop(i), *loops[i], memory, diagnostics);
  return backends;
}

}  // namespace

CacheServer::LoopShell::LoopShell(CacheServer& server, size_t index)
    : streams(*server.loops_[index], server.node_, server.node_.loop(index)),
      work_timer(*server.loops_[index], [&server, index] { server.Work(index); }) {
  server.loops_[index]->set_turn_handler([&loop = server.node_.loop(index)] { loop.EndTurn(); });
  work_timer.RingWithin(Duration::zero());
}

CacheServer::CacheServer(const NodeOptions& options, Ports ports, std::vector<std::string> masters)
    : memory_bytes_(options.memory_bytes),
      client_memory_(options.max_memory_bytes),
      diagnostics_(std::make_shared<Diagnostics>(options.self.name)),
      loops_(net::MakeLoops(options.self.loops)),
      node_(options, SystemClock(), *this),
      kv_(client_memory_, KvBackends(node_, loops_, client_memory_, *diagnostics_)),
      master_(control_loop_, node_, std::move(masters)),
      disk_(options.disk != nullptr ? std::make_unique<DiskThreads>(node_) : nullptr) {
  while (loop_shells_.size() < loops_.size()) loop_shells_.emplace_back(*this, loop_shells_.size());
  ServeClients(ports);
  PeerStreams::AddService(peer_server_, node_, [this](const PeerStreamId& id) -> PeerStreams& {
    return id.lane == Lane::kLease ? leases_
                                   : loop_shells_[id.route.residue % loops_.size()].streams;
  });
  peer_server_.Start(std::move(ports.peers));
  tick_timer_.RingWithin(Duration::zero());
  for (const std::unique_ptr<net::Loop>& loop : loops_) loop->Start("loop");
  control_loop_.Start("leases");
  computing_loop_.Start("training");
  memory_thread_.emplace("memory", Node::kRestingInterval, [this] { FreeMemory(); });
}

CacheServer::~CacheServer() {
  memory_thread_.reset();
  computing_loop_.Stop();
  control_loop_.Stop();
  if (disk_) disk_->Stop();
  for (const std::unique_ptr<net::Loop>& loop : loops_) loop->Stop();
}

void CacheServer::ServeClients(Ports& ports) {
  kv_.AddTo(server_);
  server_.AddUnary(
      rpc::kSnapshotRead, [this](const v1::SnapshotRequest& request, const auto& call) {
        // The read gets half of the call's time, so that the caller is told what the page was
        // waiting for before its own deadline ends the call.
        node_.snapshots().Read(node_.loop(call->loop_index()), request, call->TimeLeft() / 2,
                               [call](const auto& response) { call->Answer(response); });
      });
  server_.AddUnary(rpc::kSnapshotBegin, [this](const v1::BeginSnapshotRequest& request,
                                               const auto& call) {
    node_.snapshots().Begin(
        node_.loop(call->loop_index()), request, call->TimeLeft() / 2, [call](const auto& status) {
          status.ok() ? call->Reply(v1::BeginSnapshotResponse()) : call->Fail(status);
        });
  });
  const auto make_backend = [this](size_t i) {
    return redis::NewNodeBackend(node_.loop(i), *loops_[i], client_memory_,
                                 net::DialerOn(*loops_[i]));
  };
  const auto describe = [this,
                         scripts = std::make_shared<redis::ScriptCache>()](redis::Port& port) {
    port.scripts = scripts;
    port.diagnostics = diagnostics_;
    port.map = [this] { return node_.map(); };
    port.figures = [this] { return monitor_.ReadFigures(); };
  };
  execute_.emplace(redis::PortKind::kClusterNode, client_memory_, loops_.size(), make_backend);
  describe(execute_->port());
  execute_->AddTo(server_);
  server_.Start(std::move(ports.grpc));
  if (ports.redis == nullptr) return;
  redis_.emplace(std::move(ports.redis), redis::PortKind::kClusterNode, client_memory_);
  describe(redis_->port());
  redis_->Start(loops_, make_backend);
}

void CacheServer::HandOver(Duration patience) {
  const Instant deadline = SystemClock().Now() + patience;
  const bool held_roles = node_.HoldsRoles();
  node_.Leave();
  while (!node_.MayGo() && SystemClock().Now() < deadline) {
    std::this_thread::sleep_for(Node::kTickInterval);
  }
  if (node_.HoldsRoles()) {
    LOG(WARNING) << "stopping with roles that "
                 << (node_.MayGo() ? "nobody can take over now"
                                   : "--shutdown_timeout left no time for")
                 << "; to the cluster this is a failure";
  } else if (held_roles) {
    LOG(INFO) << "every role has been handed over";
    std::this_thread::sleep_for(std::min(kLinger, deadline - SystemClock().Now()));
  }
  node_.EndWaits();
  const Instant answered_by = SystemClock().Now() + kTimeToAnswer;
  if (redis_) redis_->Drain(answered_by);
  execute_->Drain(answered_by);
}

void CacheServer::WakeStream(size_t loop, const PeerStreamId& stream) {
  loop_shells_[loop].streams.Wake(stream);
}

void CacheServer::OnStreamsChanged(size_t loop) {
  loops_[loop]->Defer([this, loop] { loop_shells_[loop].streams.Follow(); });
}

void CacheServer::Post(size_t loop, std::function<void()> task) {
  loops_[loop]->Post(std::move(task));
}

void CacheServer::WakeWork(size_t loop) {
  LoopShell& shell = loop_shells_[loop];
  if (shell.work_is_due.exchange(true)) return;
  loops_[loop]->Post([&shell] { shell.work_timer.RingBy(Instant()); });
}

void CacheServer::Work(size_t loop) {
  LoopShell& shell = loop_shells_[loop];
  shell.work_is_due = false;
  const Duration pause = node_.loop(loop).Work();
  shell.busy = pause == Duration::zero();
  shell.work_timer.RingWithin(pause);
  monitor_.OnWorked(loop);
}

void CacheServer::WakeLeases() {
  if (leases_are_due_.exchange(true)) return;
  control_loop_.Post([this] {
    leases_are_due_ = false;
    leases_.WakeLeases();
  });
}

void CacheServer::WakeTicker() {
  control_loop_.Post([this] { tick_timer_.RingBy(Instant()); });
}

void CacheServer::WakeLogSaver() {
  if (disk_) disk_->WakeLogSaver();
}

void CacheServer::Tick() {
  MeasureMemory();
  tick_timer_.RingWithin(node_.Tick());
  const uint64_t version = node_.state() != nullptr ? node_.state()->map_version() : 0;
  if (std::exchange(followed_version_, version) != version) leases_.Follow();
  monitor_.Tick();
}

void CacheServer::SendHeartbeat(internal::Heartbeat heartbeat) {
  heartbeat.mutable_usage()->set_rss_bytes(resident_bytes_);
  diagnostics_->stats.Read().WriteTo(*heartbeat.mutable_usage()->mutable_commands());
  monitor_.ReportLoad(*heartbeat.mutable_usage()->mutable_load());
  master_.Send(heartbeat);
}

// Reading the resident size is much of an idle server's work. So while the server is far from its
// limit, only a few ticks read it.
void CacheServer::MeasureMemory() {
  constexpr uint64_t kTicksPerLeisurelyReading = 4;
  if (ticks_++ % kTicksPerLeisurelyReading != 0 && resident_bytes_ < memory_bytes_ / 2) return;
  resident_bytes_ = ResidentBytes();
  node_.OnResidentBytes(resident_bytes_);
}

void CacheServer::FreeMemory() {
  node_.snapshots().Sweep();
  ServerState* const state = node_.state();
  const bool busy =
      std::ranges::any_of(loop_shells_, [](const LoopShell& it) { return it.busy.load(); });
  const HeapSlack::Demand demand{.busy = busy,
                                 .decoding = node_.ServesDecode(),
                                 .short_of_memory = state != nullptr && state->memory.Pressed()};
  if (heap_slack_.Adjust(demand, SystemClock().Now()) && !busy && state != nullptr) {
    state->resources.pool.ReleaseSpares();
  }
}

}  // namespace thermos

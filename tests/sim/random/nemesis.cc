// The faults of a random run. Some come from here, and some from the simulated network and clocks.
//
// - Clocks: each steady clock has its own offset, and is up to 4% fast or slow. Wall clocks are up
//   to 5 ms off.
// - Streams: delays, full windows, and breaks that lose a suffix and are noticed late. An old
//   stream's messages may arrive after its successor's.
// - Network: one-way cuts, a running server's port that refuses the master, lost bulk and step
//   messages, and corrupted blocks and parity.
// - Servers: crashes, empty restarts at any address, pauses, a loop that hangs while leases go on,
//   and background work that stalls.
// - Memory: a server has little or no room, or other clients take all the memory for clients.
// - Disks: stalls, full disks, failed syncs and reads, and blank replacements. In a power cut, each
//   unsynced sector and each change of a name is kept or lost by itself.
// - Masters: crashes, pauses, lost state, and saves that fail but may be kept. In half of the runs
//   there are several: a leader resigns or is cut off, and etcd goes down or applies writes late.
// - Planned changes: joins, drains, roles placed by hand, graceful restarts and new settings.
//
// Crashes never exceed what the stored map tolerates, though cuts and pauses may. If the master is
// about to drop a server that the group cannot spare, that save fails. Runs with --wal=sync and
// sound disks have neither limit, and must still lose nothing. Damage::kAny lifts both in every
// run.
#include "tests/sim/random/nemesis.h"

#include <algorithm>
#include <utility>

#include "master/placement/roles.h"
#include "tests/sim/cluster/damage.h"
#include "thermos/internal/peer.pb.h"

namespace thermos {

namespace {

// Crashes are what start takeovers, decodes and fills, so every run has many.
constexpr int kCrashWeight = 8;

}  // namespace

// Each run leaves some kinds of fault out, so that the others meet more often.
Nemesis::Nemesis(SimCluster& cluster, Workload& workload, Damage damage)
    : cluster_(cluster),
      workload_(workload),
      random_(cluster.world().random()),
      damage_(damage),
      timeout_(cluster.map().settings.failure_timeout),
      faults_(kCrashWeight, &Nemesis::CrashServers),
      loses_bulk_(random_.OneIn(2)),
      durable_(cluster.wal() == WalMode::kSync && !random_.OneIn(4)) {
  for (const Fault fault :
       {&Nemesis::PauseServer, &Nemesis::CutSomeLinks, &Nemesis::CutOffStepByStep,
        &Nemesis::CrashWithUnequalLogs, &Nemesis::BreakConnections, &Nemesis::StallWork,
        &Nemesis::CorruptFetches, &Nemesis::HurtMaster, &Nemesis::Reconfigure, &Nemesis::AddServer,
        &Nemesis::DrainServer, &Nemesis::MoveRoleTo, &Nemesis::RestartGracefully,
        &Nemesis::FeignDeath, &Nemesis::HangLoop, &Nemesis::CrowdClients}) {
    faults_.insert(faults_.end(), random_.Among({0, 0, 1, 3}), fault);
  }
  if (cluster.options().max_bytes != SIZE_MAX) {
    faults_.insert(faults_.end(), random_.Among({3, 8}), &Nemesis::SqueezeMemory);
  }
  if (cluster.has_etcd()) {
    for (const Fault fault : {&Nemesis::HurtMaster, &Nemesis::DeposeLeader, &Nemesis::HurtEtcd}) {
      faults_.insert(faults_.end(), random_.Among({1, 3}), fault);
    }
  }
  if (cluster.wal() != WalMode::kOff) {
    faults_.insert(faults_.end(), random_.Among({0, 1, 3}), &Nemesis::StallDisk);
    faults_.insert(faults_.end(), random_.Among({0, 1}), &Nemesis::FailReads);
    if (!durable_) faults_.insert(faults_.end(), random_.Among({1, 3}), &Nemesis::BreakDisk);
    if (durable_ || damage == Damage::kAny) {
      faults_.insert(faults_.end(), random_.Among({2, 5}), &Nemesis::CutPower);
    }
  }
  cluster.world().set_rough(!random_.OneIn(3));
  cluster.network().intercept = [this](internal::PeerMessage& message) {
    return message.has_bulk() ? OnBulk(message) : !message.has_steps() || OnSteps(message);
  };
  if (damage == Damage::kTolerable && !durable_) {
    cluster.disk().refuses = [this](const ClusterMap& next) { return IsUnlucky(next); };
  }
}

// Lost messages draw a recovery out, so that the next failure is noticed in the middle of it.
bool Nemesis::OnBulk(internal::PeerMessage& message) {
  internal::Bulk& bulk = *message.mutable_bulk();
  const bool greeting = bulk.fill_chunk().bytes().empty() && bulk.has_fill_chunk();
  if (!greeting && !bulk.has_fill_ack()) --bulk_messages_to_wait_;
  busy_server_ = ServerId{random_.OneIn(2) ? message.from() : message.to()};
  if (cluster_.world().now() < corrupt_until_ && random_.OneIn(2)) DamageFetchedBlocks(bulk);
  if (random_.OneIn(3)) After(0us, [this] { workload_.Burst(); });
  return !loses_bulk_ || !random_.OneIn(bulk.has_blocks() || bulk.has_tail() ? 3 : 16);
}

bool Nemesis::OnSteps(const internal::PeerMessage& message) {
  const internal::StepTraffic traffic = StepsOf(message);
  for (const internal::StepMessage& step : traffic.messages()) {
    if (step.kind() != awaited_kind_) continue;
    awaited_kind_.reset();
    busy_server_ = ServerId{random_.OneIn(2) ? message.from() : message.to()};
  }
  return !loses_steps_ || !random_.OneIn(24);
}

SimServer* Nemesis::AwaitVictimInStep() {
  using Message = internal::StepMessage;
  World& world = cluster_.world();
  awaited_kind_ = random_.Among(
      {Message::LOCK, Message::PREPARE, Message::PREPARE, Message::FINISH, Message::FINISHED});
  if (!world.RunUntil([this] { return !awaited_kind_; }, timeout_)) return nullptr;
  SimServer& victim = cluster_.server(busy_server_);
  if (random_.OneIn(2)) world.RunFor(cluster_.network().Latency() * random_.Between(1, 8));
  return victim.alive() ? &victim : nullptr;
}

SimServer& Nemesis::AwaitVictim() {
  if (workload_.has_transactions() && random_.OneIn(3)) {
    if (SimServer* const victim = AwaitVictimInStep()) return *victim;
  }
  World& world = cluster_.world();
  bulk_messages_to_wait_ = random_.Between(1, random_.Among({3, 10, 30}));
  const Duration limit =
      random_.OneIn(4) ? random_.UpTo(timeout_ / 2) : timeout_ + random_.UpTo(timeout_);
  const bool busy = world.RunUntil([this] { return bulk_messages_to_wait_ <= 0; }, limit);
  if (busy && random_.OneIn(3) &&
      world.RunUntil([this] { return IsHandingOver(); }, timeout_ / 2)) {
    world.RunFor(cluster_.network().Latency() * random_.Between(0, 6));
  }
  if (random_.OneIn(2)) {
    workload_.Burst();
    world.RunFor(cluster_.network().Latency() * 2);
  }
  if (busy && cluster_.server(busy_server_).alive() && random_.OneIn(2)) {
    return cluster_.server(busy_server_);
  }
  return AnyServer();
}

// Mostly a primary, whose failure has more to break.
SimServer& Nemesis::AnyServer() {
  if (cluster_.disk().map && random_.OneIn(2)) {
    const Group group = random_.Among(cluster_.map().groups);
    SimServer& primary = cluster_.server(random_.Among(group.primaries).server);
    if (primary.alive()) return primary;
  }
  return *random_.Among(cluster_.servers());
}

void Nemesis::Strike() {
  SimServer& victim = AwaitVictim();
  if (cluster_.disk().map && damage_ == Damage::kTolerable) cluster_.Audit();
  (this->*random_.Among(faults_))(victim);
}

void Nemesis::Relent() {
  relented_ = true;
  cluster_.Heal();
  for (const std::string& name : drained_) {
    cluster_.RunUntil("the drain of " + name + " is undone", [&] {
      return MasterAnswers() &&
             !absl::IsUnavailable(cluster_.DrainServer(name, /*force=*/false, /*undo=*/true)) &&
             FindDrain(cluster_.map(), name) == nullptr;
    });
  }
}

bool Nemesis::MayCrash(const SimServer& victim) {
  const std::optional<ClusterMap>& stored = cluster_.disk().map;
  if (!victim.alive() || !stored || cluster_.servers().size() == 1) return false;
  if (damage_ == Damage::kAny || durable_) return true;
  // After a failed save, the master goes by another map than the disk may have.
  const SimMaster& master = cluster_.master();
  const ClusterMap* const in_use = master.alive() ? master.controller().map().get() : nullptr;
  return Survives(*stored, victim.id()) && (in_use == nullptr || Survives(*in_use, victim.id()));
}

void Nemesis::CrashServers(SimServer& victim) {
  if (!MayCrash(victim)) return;
  random_.OneIn(2) ? victim.Crash() : victim.LosePower();
  if (!durable_ && random_.OneIn(4)) cluster_.ReplaceDisk(victim);
  RestartLater(victim);
  if (random_.OneIn(3)) CrashServers(AnyServer());
}

void Nemesis::CrashWithUnequalLogs(SimServer& victim) {
  for (const SimServer* server : cluster_.servers()) {
    if (random_.OneIn(2)) CutFor(victim, *server, timeout_ / 2);
  }
  for (int i = 0; i < 4; ++i) workload_.Burst();
  After(random_.UpTo(timeout_ / 2), [this, &victim] { CrashServers(victim); });
}

void Nemesis::BreakConnections(SimServer& victim) { cluster_.network().BreakConnectionsOf(victim); }

void Nemesis::StallWork(SimServer& victim) {
  victim.set_work_stalled(true);
  After(AWhile(), [&victim] { victim.set_work_stalled(false); });
}

// Its leases go on, so the loop may wake with a lease and without the map that came with it.
void Nemesis::HangLoop(SimServer& victim) {
  SimLoop& loop = victim.loop(random_.Between(0, victim.info().loops - 1));
  loop.set_hangs(true);
  After(AWhile(), [&loop] { loop.set_hangs(false); });
  if (random_.OneIn(2)) FeignDeath(victim);
}

// Leaves the victim room for a few writes, or for none.
void Nemesis::SqueezeMemory(SimServer& victim) {
  if (!victim.alive() || victim.node().state() == nullptr) return;
  const MemoryGuard& memory = victim.node().state()->memory;
  const size_t left = random_.Between(0, random_.Among({1, 2000, 20'000}));
  cluster_.world().Trace(victim.name(), "runs short of memory");
  victim.set_overhead_bytes(memory.overhead_bytes() + SaturatingSub(memory.FreeBytes(), left));
  After(timeout_ + AWhile(), [&victim] { victim.set_overhead_bytes(0); });
}

void Nemesis::CrowdClients(SimServer& victim) {
  SimClientPort& port = random_.OneIn(2) ? victim.client_port() : cluster_.master().client_port();
  port.set_crowded(true);
  After(AWhile(), [&port] { port.set_crowded(false); });
}

void Nemesis::StallDisk(SimServer& victim) {
  victim.set_disk_stalled(true);
  After(AWhile(), [&victim] { victim.set_disk_stalled(false); });
}

void Nemesis::BreakDisk(SimServer& victim) {
  using DiskFault = SimDirectory::Fault;
  SimDirectory& directory = victim.directory();
  directory.set_fault(random_.Among({DiskFault::kFull, DiskFault::kSyncsFail}));
  After(AWhile(), [&directory] { directory.set_fault(DiskFault::kNone); });
}

void Nemesis::FailReads(SimServer& victim) {
  if (!victim.alive()) return;
  SimDirectory& directory = victim.directory();
  directory.FailReads(random_.Among({1, 4, 20}));
  After(timeout_ + AWhile(), [&directory] { directory.FailReads(std::nullopt); });
}

// Mostly between two of the victim's calls to its disk. Then everything starts again, in any order.
void Nemesis::CutPower(SimServer& victim) {
  if (!cluster_.disk().map) return;
  victim.directory().CutPowerAtCall(random_.Between(1, 30));
  cluster_.world().RunUntil([&victim] { return !victim.alive(); }, random_.UpTo(timeout_));
  const std::vector<SimServer*> servers = cluster_.servers();
  const size_t masters = cluster_.masters().size();
  cluster_.CutPower();
  for (size_t i = 0; i < masters; ++i) After(AWhile() / 2, [this] { cluster_.StartMaster(); });
  RestartLater(victim);
  for (const SimServer* server : servers) RestartLater(*server);
  cluster_.RunUntil("a server is back", [this] { return !cluster_.servers().empty(); });
  if (random_.OneIn(2)) cluster_.RunFor(3 * timeout_);
}

void Nemesis::RestartLater(const SimServer& crashed) {
  After(AWhile() / 2, [this, &crashed] {
    if (!cluster_.IsLastRun(crashed)) return;
    SimServer& restarted = cluster_.Restart(crashed, /*new_address=*/random_.OneIn(2));
    if (cluster_.wal() != WalMode::kOff && random_.OneIn(4)) FailReads(restarted);
  });
}

void Nemesis::CorruptFetches(SimServer& victim) {
  corrupt_until_ = cluster_.world().now() + timeout_ + AWhile();
  CrashServers(victim);
}

void Nemesis::PauseServer(SimServer& victim) { Pause(victim); }

void Nemesis::Pause(Process& victim) {
  victim.Pause();
  After(AWhile(), [&victim] { victim.Resume(); });
}

void Nemesis::CutFor(const Process& from, const Process& to, Duration duration) {
  if (&from == &to) return;
  cluster_.network().Cut(from, to);
  After(duration, [this, &from, &to] { cluster_.network().Mend(from, to); });
}

void Nemesis::CutSomeLinks(SimServer& victim) {
  std::vector<const Process*> others = {&cluster_.master()};
  for (const SimServer* server : cluster_.servers()) others.push_back(server);
  for (const SimClient& client : cluster_.clients()) others.push_back(&client);
  others.push_back(&cluster_.redis_client(SimRedisClient::Mode::kDirect));
  const Duration duration = AWhile();
  const int64_t one_in = random_.Between(1, 4);
  const int64_t ways = random_.Between(1, 3);
  for (const Process* other : others) {
    if (!random_.OneIn(one_in)) continue;
    if ((ways & 1) != 0) CutFor(victim, *other, duration);
    if ((ways & 2) != 0) CutFor(*other, victim, duration);
  }
}

// The worst case for leases: the master gives the victim up while its peers still renew them, and
// one client hears nothing of it.
void Nemesis::CutOffStepByStep(SimServer& victim) {
  const Duration duration = timeout_ + AWhile();
  CutFor(victim, cluster_.master(), duration);
  CutFor(cluster_.master(), victim, duration);
  CutFor(cluster_.master(), cluster_.client(), duration);
  const Duration delay = timeout_ * random_.Among({0, 4, 8, 8, 9}) / 10;
  After(delay, [this, &victim, rest = duration - delay] {
    for (const SimServer* server : cluster_.servers()) {
      CutFor(victim, *server, rest);
      CutFor(*server, victim, rest);
    }
  });
}

// The master gives up a running server at once, which one client still reaches.
void Nemesis::FeignDeath(SimServer& victim) {
  if (!victim.alive()) return;
  const Duration duration = timeout_ + AWhile();
  cluster_.RejectMasters(victim);
  for (const SimMaster* master : cluster_.masters()) {
    CutFor(victim, *master, duration);
    CutFor(*master, victim, duration);
    CutFor(*master, cluster_.client(), duration);
  }
  for (const SimServer* server : cluster_.servers()) {
    if (!random_.OneIn(4)) CutFor(*server, victim, duration);
  }
}

void Nemesis::HurtMaster(SimServer& /*victim*/) {
  SimMaster& master = cluster_.master();
  SimDisk& disk = cluster_.disk();
  if (!master.alive()) return;
  const int64_t roll = random_.Between(0, 3);
  if (roll == 0) return Pause(master);
  if (roll == 1) {
    disk.failing = true;
    return After(AWhile(), [&disk] { disk.failing = false; });
  }
  if (cluster_.has_etcd() && roll == 2 && !master.paused()) master.Resign();
  master.Crash();
  // The servers' maps are in their memory alone.
  const bool may_wipe = cluster_.wal() == WalMode::kOff || (!durable_ && damage_ != Damage::kAny);
  const ClusterMap* const fallback = NewestMapOfServers();
  if (!cluster_.has_etcd() && roll == 2 && may_wipe && fallback != nullptr && Survives(*fallback)) {
    cluster_.world().Trace("disk", "is wiped");
    disk.map.reset();
  }
  After(AWhile() / 2, [this] { cluster_.StartMaster(); });
}

// The leader goes on without etcd, perhaps as the only master that still hears the victim.
void Nemesis::DeposeLeader(SimServer& victim) {
  SimMaster& leader = cluster_.master();
  const Duration duration = SimEtcd::kLeaseLifetime + AWhile();
  HurtEtcdLink(leader, SimEtcdLink::State::kCut, duration);
  if (random_.OneIn(2)) return CrashServers(victim);
  for (const SimMaster* other : cluster_.masters()) {
    if (other == &leader) continue;
    CutFor(victim, *other, duration);
    CutFor(*other, victim, duration);
  }
}

// The crash gives the leader something to store.
void Nemesis::HurtEtcd(SimServer& victim) {
  if (random_.OneIn(3)) {
    cluster_.etcd().set_down(true);
    After(AWhile(), [this] { cluster_.etcd().set_down(false); });
  } else {
    for (SimMaster* master : cluster_.masters()) {
      HurtEtcdLink(*master, SimEtcdLink::State::kFlaky, timeout_ + AWhile());
    }
  }
  CrashServers(victim);
}

void Nemesis::HurtEtcdLink(SimMaster& master, SimEtcdLink::State state, Duration duration) {
  cluster_.world().Trace(master.name(), "has trouble with etcd");
  master.etcd_link().state = state;
  After(duration, [&master] { master.etcd_link().state = SimEtcdLink::State::kSound; });
}

void Nemesis::Reconfigure(SimServer& /*victim*/) {
  if (!MasterAnswers()) return;
  const auto [name, value] =
      random_.Among<std::pair<const char*, const char*>>({{"sync", "semi"},
                                                          {"sync", "full"},
                                                          {"hot_fraction", "0"},
                                                          {"hot_fraction", "0.5"},
                                                          {"compression", "off"},
                                                          {"compression", "on"},
                                                          {"failure_timeout", "200ms"},
                                                          {"failure_timeout", "400ms"},
                                                          {"failure_timeout", "2s"},
                                                          {"lease", "80ms"},
                                                          {"lease", "160ms"},
                                                          {"lease", "1500ms"}});
  const bool to_async = damage_ == Damage::kAny && random_.OneIn(3);
  // It may be unable to just now.
  (to_async ? cluster_.Configure("sync", "async") : cluster_.Configure(name, value)).IgnoreError();
}

void Nemesis::AddServer(SimServer& /*victim*/) {
  if (joins_left_-- > 0) cluster_.Join();
}

void Nemesis::DrainServer(SimServer& victim) {
  if (!MasterAnswers()) return;
  const std::string& name = victim.info().name;
  // Even one that fails may have reached the disk.
  const bool undo = !drained_.insert(name).second && random_.OneIn(2);
  cluster_.DrainServer(name, /*force=*/!undo && random_.OneIn(2), undo).IgnoreError();
}

void Nemesis::MoveRoleTo(SimServer& victim) {
  if (!MasterAnswers() || !cluster_.disk().map) return;
  const auto partition =
      static_cast<PartitionId>(random_.Between(0, cluster_.map().partition_count() - 1));
  const SimServer* replaced = random_.OneIn(2) ? random_.Among(cluster_.servers()) : nullptr;
  cluster_.MoveRole(partition, victim, replaced).IgnoreError();
}

// Stopping so many that fewer than k stay is shutting the cluster down, and loses its data.
void Nemesis::RestartGracefully(SimServer& victim) {
  const auto stays = [&](const SimServer* server) {
    return server != &victim && !leaving_.contains(server->id());
  };
  if (!cluster_.disk().map ||
      std::ranges::count_if(cluster_.servers(), stays) < cluster_.map().data_shards())
    return;
  if (!victim.alive() || !leaving_.insert(victim.id()).second) return;
  cluster_.world().Trace(victim.name(), "is told to stop");
  victim.node().Leave();
  RestartWhenItMayGo(victim);
}

// A server that goes with its roles has crashed, so it waits until the cluster can bear that.
void Nemesis::RestartWhenItMayGo(SimServer& leaving) {
  cluster_.world().After(Node::kTickInterval, [this, &leaving] {
    if (!leaving.alive()) return;
    if (!leaving.node().MayGo() || !MayCrash(leaving)) return RestartWhenItMayGo(leaving);
    leaving.Crash();
    cluster_.Restart(leaving);
  });
}

bool Nemesis::IsHandingOver() {
  const auto handing_over = [](const Group& group) {
    return group.move && group.move->handing_over;
  };
  return cluster_.disk().map && std::ranges::any_of(cluster_.map().groups, handing_over);
}

bool Nemesis::Survives(const ClusterMap& map, ServerId also) {
  const auto stays = [&](ServerId server) {
    return server != also && cluster_.server(server).alive();
  };
  return std::ranges::all_of(map.groups,
                             [&](const Group& group) { return Margin(group, stays) >= 0; });
}

// A master that has not yet noticed a crash may rightly drop a server that is only cut off, and
// the two together can be more than m failures. Such a save fails. One that loses data by the
// master's own knowledge goes through, and the run fails.
bool Nemesis::IsUnlucky(const ClusterMap& next) {
  const auto believed = [&](ServerId server) {
    return next.FindServer(server)->alive || cluster_.server(server).alive();
  };
  return !Survives(next) && std::ranges::all_of(next.groups, [&](const Group& group) {
    return Margin(group, believed) >= 0;
  });
}

const ClusterMap* Nemesis::NewestMapOfServers() {
  const ClusterMap* newest = nullptr;
  for (const SimServer* server : cluster_.servers()) {
    const ClusterMap* const map = server->node().map().get();
    if (map != nullptr && (newest == nullptr || map->version > newest->version)) newest = map;
  }
  return newest;
}

Duration Nemesis::AWhile() { return random_.UpTo(timeout_ * random_.Among({1, 2, 4})); }

void Nemesis::After(Duration delay, Action action) {
  cluster_.world().After(delay, [this, action = std::move(action)] {
    if (!relented_) action();
  });
}

}  // namespace thermos

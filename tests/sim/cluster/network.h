// Connections between simulated processes, and the faults that they suffer.
#pragma once

#include <glog/logging.h>

#include <deque>
#include <list>
#include <map>
#include <memory>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "tests/sim/cluster/world.h"
#include "thermos/internal/peer.pb.h"
#include "thermos/internal/step.pb.h"

namespace thermos {

class Network;
class SimMaster;
class SimServer;
struct StreamPort;

inline internal::StepTraffic StepsOf(const internal::PeerMessage& message) {
  internal::StepTraffic traffic;
  CHECK(traffic.ParseFromString(message.steps()));
  return traffic;
}

// A host has one server, whatever the port.
inline std::string HostOf(const std::string& address) {
  return address.substr(0, address.find(':'));
}

// Delivers in order, each way, until it breaks. A message is what its receiver does with it.
class Connection {
 public:
  // The first two are for the caller.
  struct Handlers {
    Action on_writable;  // It has opened, or is busy no longer.
    Action on_broken;    // Some time after the break. Until then, what is sent is lost.
    Action on_accepted = [] {};
    Action on_broken_at_callee;
  };

  // `callee` is null if nobody listens.
  Connection(Network& network, Process& caller, Process* callee, Handlers handlers);

  bool writable() const { return open_ && !busy_; }
  bool broken() const { return broken_; }
  bool Touches(const Process& process) const;

  void Send(Action message);
  void Reply(Action message) { Push(back_, std::move(message)); }

  // Loses the end of what is under way. The rest still arrives, perhaps after the messages of the
  // caller's next connection.
  void Break();

 private:
  struct Direction {
    Process* from = nullptr;
    Process* to = nullptr;
    std::list<std::pair<Duration, Action>> queue;  // With the time at which each is due.
    bool pumping = false;
  };

  void Push(Direction& direction, Action message);
  void Pump(Direction& direction);
  void AwaitRoom();

  Network& network_;
  World& world_;
  const Handlers handlers_;
  Direction forth_;
  Direction back_;
  bool open_ = false;
  bool busy_ = false;
  bool broken_ = false;
};

class Network {
 public:
  Network(World& world, Duration latency) : world_(world), latency_(latency) {}

  World& world() const { return world_; }
  Duration Latency() { return world_.Delay(latency_); }

  // The connection lasts as long as the network.
  Connection& Connect(Process& caller, Process* callee, Connection::Handlers handlers);
  void BreakConnectionsOf(const Process& process);
  void BreakConnections(const Process& one, const Process& other);

  // Holds up messages one way, until the cut is mended or their connection gives up.
  void Cut(const Process& from, const Process& to);
  void Mend(const Process& from, const Process& to);
  void MendAll();
  bool IsCut(const Process& from, const Process& to) const { return cuts_.contains({&from, &to}); }

  // Whether the host at `address` turns a connection of `caller` away. One without power does not.
  bool Refuses(const Process& caller, const std::string& address);
  std::set<std::string> unpowered;
  // Live servers that a firewall hides from the masters, as if nothing listened.
  std::set<std::string> rejecting;

  // Who listens where. Null for nobody.
  SimServer* ServerAt(const std::string& address) const;
  StreamPort RedisPortAt(const std::string& address) const;
  std::map<std::string, SimServer*> servers;  // By host.
  std::vector<SimMaster*> masters;

  // Sees each message between servers as it arrives, and may change it, or drop it by returning
  // false. Only the bulk lane is meant to bear either, and the step lane a loss.
  std::function<bool(internal::PeerMessage&)> intercept;

 private:
  World& world_;
  const Duration latency_;
  std::deque<Connection> connections_;
  std::set<std::pair<const Process*, const Process*>> cuts_;
};

}  // namespace thermos

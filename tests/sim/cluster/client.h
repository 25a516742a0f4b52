// The shell of a simulated client.
#pragma once

#include <functional>
#include <map>
#include <string>

#include "client/router/router.h"
#include "tests/sim/cluster/network.h"

namespace thermos {

class KvStream;

class SimClient final : public Process {
 public:
  SimClient(Network& network, std::string name, const RouterOptions& options);

  void Submit(v1::BatchRequest batch, Duration timeout,
              std::function<void(v1::BatchResponse&&)> done);

  void OnMap(const v1::SlotMap& map);

 private:
  struct Stream {
    Connection* connection = nullptr;
    SimServer* server = nullptr;
    KvStream* served = nullptr;  // The server's end.
    bool opened = false;
  };

  void WatchMaster(size_t index);
  void Open(StreamId id, const std::string& address);
  void Write(StreamId id);
  void Serve(StreamId id, const v1::BatchRequest& batch);
  void CarryOutActions();

  Network& network_;
  Router router_;
  std::map<StreamId, Stream> streams_;
  std::map<size_t, Connection*> unasked_;  // To each master, until the watch is sent.
};

}  // namespace thermos

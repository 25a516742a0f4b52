// A simulated Redis client, which takes the same operations as a SimClient.
#pragma once

#include <functional>
#include <list>
#include <map>
#include <memory>
#include <string>

#include "common/map/cluster_map.h"
#include "common/resp/client.h"
#include "tests/sim/cluster/stream.h"
#include "thermos/v1/kv.pb.h"

namespace thermos {

// It sends each batch as pipelines, some commands as transactions, and a put on a value's condition
// with WATCH. It repeats nothing, and hangs up on a pipeline that is not answered in time.
class SimRedisClient final : public Process {
 public:
  enum class Mode { kThroughProxy, kDirect };

  SimRedisClient(Network& network, std::string name, Mode mode);
  ~SimRedisClient() override;

  SimLoop& loop() { return loop_; }

  void Submit(const v1::BatchRequest& batch, Duration timeout,
              std::function<void(v1::BatchResponse&&)> done);
  // Closes its idle connections, and asks a server for the slots before the next batch.
  void Reset();

 private:
  class Conversation;
  using Place = std::pair<size_t, std::string>;  // The index of a master, or a server's address.

  Place PlaceOf(const v1::Operation& operation, size_t master);
  std::unique_ptr<resp::Client> Connect(const Place& place);

  Network& network_;
  const Mode mode_;
  SimLoop loop_{*this};
  std::shared_ptr<const ClusterMap> map_;
  std::multimap<Place, std::unique_ptr<resp::Client>> idle_;
  std::list<Conversation> conversations_;
};

}  // namespace thermos

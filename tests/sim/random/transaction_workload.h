// Redis clients that use keys of several partitions at once, and note what they see.
#pragma once

#include <deque>
#include <map>
#include <memory>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "tests/sim/cluster/redis_connection.h"
#include "tests/sim/cluster/sim_cluster.h"
#include "tests/sim/random/command_maker.h"
#include "tests/sim/random/transaction_history.h"

namespace thermos {

// Requests go to any master. Others go straight to a server that takes itself for the primary:
// as those of a cluster client, or as those of yet another master, which the first does not order.
// Some transactions go as scripts, which publish to a subscriber.
class TransactionWorkload {
 public:
  // With `flushes`, a few of the transactions remove every key of the cluster.
  TransactionWorkload(SimCluster& cluster, bool flushes);

  void Burst();
  bool idle() const { return calls_under_way_ == 0; }

  // These end the process if they fail.
  void ReadEveryKey();
  void CheckSerializable() const;
  void CheckPipelineOrder() const;

 private:
  // Keys that are used together, and with no others.
  struct Family {
    std::string prefix;
    ModelType type = ModelType::kString;  // Of most of its keys, most of the time.
    int database = 0;
    std::vector<std::string> keys;
    int under_way = 0;
    int unknown = 0;
    std::vector<SeenTransaction> history;
  };
  // A pipeline of two writes, and whether a client has seen the second and then missed the first.
  struct OrderProbe {
    std::string first;
    std::string second;
    bool is_acknowledged = false;
    bool was_seen_out_of_order = false;
  };
  enum class Way { kThroughMaster, kAsClusterClient, kAsMaster };
  struct Route {
    auto operator<=>(const Route&) const = default;

    Way way = Way::kThroughMaster;
    std::string address;
    int database = 0;
  };
  using Link = std::shared_ptr<SimRedisConnection>;
  using Replies = SimRedisConnection::Replies;

  void Subscribe();
  Family& ChooseFamily();
  Words ChooseCommand(const Family& family, const std::vector<std::string>& keys);
  Route ChooseRoute(Way way, int database = 0, const std::string& key = "");
  Link Connect(const Route& route);
  void Send(const Link& link, const std::vector<Words>& requests,
            std::function<void(const Replies&)> done);

  void Begin(Family& family);
  void BeginWithWatch(Family& family);
  // `then` gets the first reply, if there is one. Without it, the connection is put back.
  void Run(Family& family, const Route& route, const Link& link, SeenTransaction transaction,
           const std::function<void(const std::string&)>& then = nullptr);
  void Record(Family& family, SeenTransaction transaction);
  void ProbeOrder();
  void ReadInReverse(OrderProbe& probe);

  SimCluster& cluster_;
  const ClusterId cluster_id_ = cluster_.map().cluster_id;
  Random& random_;
  CommandMaker maker_{random_};
  SimLoop& loop_;
  int flushes_left_;
  std::vector<SeenTransaction> flushes_;
  std::deque<Family> families_;
  std::deque<OrderProbe> probes_;
  std::multimap<Route, Link> idle_;
  Link subscriber_;
  std::set<std::string> heard_scripts_;
  std::set<std::string> refused_scripts_;
  int scripts_made_ = 0;
  int calls_under_way_ = 0;
  bool is_healthy_ = false;
};

}  // namespace thermos

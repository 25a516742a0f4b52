// Clients that do random things to a set of keys, and note what they see.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "tests/sim/cluster/sim_cluster.h"
#include "tests/sim/random/history.h"
#include "tests/sim/random/transaction_workload.h"

namespace thermos {

class Workload {
 public:
  // Writes every key once, and then keeps sending, whether or not answers come.
  explicit Workload(SimCluster& cluster);

  // Sends a few operations now, so that some are under way when something happens.
  void Burst();

  // Sends no more. Those under way end by their deadlines.
  void Stop() { stopped_ = true; }
  bool has_transactions() const { return transactions_.has_value(); }

  // These end the process if they fail.
  void ReadEveryKey();  // With each client.
  void CheckLinearizable() const;
  // Each value that was read had been written to that key.
  void CheckNothingInvented() const;

 private:
  struct Key {
    std::string name;
    bool counter = false;
    std::string last_seen;
    int unanswered = 0;  // Under way, or of unknown outcome.
    std::vector<Observation> history;
  };
  struct Planned {
    Key* key = nullptr;
    Observation observation;
  };

  void KeepSending();
  Key& ChooseKey();
  Observation ChooseOperation(const Key& key);
  std::string NewValue(const Key& key);
  std::vector<Planned> Plan(int64_t most_operations);
  // `client` is a SimClient or a SimRedisClient.
  template <typename Client>
  void Send(Client& client, std::vector<Planned> plan, Duration timeout);
  void Record(const Process& client, Planned planned, const v1::Result& result);
  void Probe(Key& key);
  template <typename Client>
  void SendToEveryKey(Client& client, Observation::Kind kind);

  SimCluster& cluster_;
  Random& random_;
  std::vector<Key> keys_;
  const int usual_value_bytes_;
  std::vector<SimRedisClient*> redis_clients_;
  const bool flushes_ = random_.OneIn(10);
  std::optional<TransactionWorkload> transactions_;
  size_t focus_ = 0;        // The keys from here on are the popular ones, for now.
  bool shrinking_ = false;  // For now, most writes are deletes.
  size_t values_made_ = 0;
  char first_letter_ = 'a';
  int calls_under_way_ = 0;
  int errors_ = 0;
  bool stopped_ = false;
};

}  // namespace thermos

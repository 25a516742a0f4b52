// The partitions that a loop is taking over.
#pragma once

#include <map>
#include <optional>

#include "cacheserver/recovery/decoder.h"
#include "cacheserver/recovery/takeover.h"

namespace thermos {

// Takes each through its two stages. Every switch starts at once; decodes take turns.
// For its loop alone.
class Recoveries {
 public:
  Recoveries(Roles& roles, BulkMailbox& mailbox) : roles_(roles), mailbox_(mailbox) {}

  // Returns true if more keys can be served than before.
  bool Advance(const View& view);

  // Takes the answer to a request of a takeover's or a decode's.
  void OnAnswer(ServerId from, internal::Bulk& bulk);

  // What it takes of the limits that the loops share.
  size_t turns() const { return running_.own() + awaited_.own() + unconfirmed_.own(); }
  void Report(internal::Heartbeat& heartbeat) const;

 private:
  struct Recovery {
    Epoch epoch{};
    bool reported = false;  // The master waits for it.
    std::optional<Takeover> takeover;
    std::optional<Decoder> decoder;  // After the takeover.
  };

  void StartRounds(const ClusterMap& map);
  size_t RebuiltBytes(const ClusterMap& map);

  Roles& roles_;
  BulkMailbox& mailbox_;
  TaskShare running_{roles_.server().decodes};
  TaskShare awaited_{roles_.server().awaited_decodes};
  TaskShare unconfirmed_{roles_.server().unconfirmed_decodes};
  TaskShare rebuilt_{roles_.server().rebuilt_bytes};
  std::map<PartitionId, Recovery> recoveries_;
};

}  // namespace thermos

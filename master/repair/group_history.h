// What the master remembers of each group beyond the map. It only sets the pace and the order of
// decisions, so it is not stored. Times are ServerLiveness::now.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <vector>

#include "common/map/cluster_map.h"
#include "master/membership/server_liveness.h"

namespace thermos {

class GroupHistory {
 public:
  struct FillWatch {
    uint64_t furthest = 0;  // It is kept under a new fill id, so starting over is no progress.
    Duration advanced_at{0};
  };

  struct GroupRecord {
    uint64_t changed_in = 0;  // The version of the map in which the group last changed.
    std::optional<Duration> unavailable_since;
    std::vector<FillWatch> fills;  // By ParityRow.
    // Live servers that had to be taken out of the group lately, and when.
    std::map<ServerId, Duration> removed;
    // When a fill last had to be given up, if lately.
    std::optional<Duration> fill_given_up_at;
    FillWatch move;  // The start of a hand-over counts as progress.
  };

  // How long a fill may go without progress.
  static Duration FillPatience(const Settings& settings);

  const GroupRecord& operator[](GroupId group) const { return records_[Raw(group)]; }

  // The servers to which a move has failed lately, and when.
  const std::map<ServerId, Duration>& failed_receivers() const { return failed_receivers_; }

  // Starts afresh from a map that does not follow from the one before.
  void Reset(const ClusterMap& map, Duration now);
  void OnChange(const ClusterMap& before, const ClusterMap& after, Duration now);
  // Call on each tick.
  void Observe(const ClusterMap& map, const ServerLiveness& liveness);

 private:
  void OnMoveChange(const Group& was, const Group& is, const ClusterMap& after, GroupRecord& record,
                    Duration now);

  std::vector<GroupRecord> records_;
  std::map<ServerId, Duration> failed_receivers_;
};

}  // namespace thermos

// The shell around a master's election.
#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "common/process/ticker.h"
#include "master/server/control_plane.h"
#include "master/state/election.h"

namespace thermos {

// Runs the election on a thread of its own, and has the control plane lead or stand by.
class Candidate {
 public:
  // `on_cluster` sees the first map that is read. Ends the process, with a usage error, if that
  // contradicts `options` or gives way to another cluster's.
  Candidate(Election& election, ControllerOptions options, ControlPlane& plane,
            std::function<void(const ClusterMap&)> on_cluster);
  // Resigns.
  ~Candidate();

 private:
  void Step();
  absl::Status CheckMap();
  absl::Status FollowTerm();
  void LogNews();

  Election& election_;
  ControllerOptions options_;
  ControlPlane& plane_;
  const std::function<void(const ClusterMap&)> on_cluster_;
  std::shared_ptr<Term> term_;  // The store of the plane's controller.
  ClusterId cluster_ = ClusterId::kNone;
  Standing logged_;
  std::optional<Ticker> ticker_;
};

}  // namespace thermos

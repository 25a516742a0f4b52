// Tells the user how far a copy is behind, and when it is safe to switch.
#pragma once

#include <cstdint>

#include "client/kvctl/transfer/follow/source_follower.h"

namespace thermos::kvctl {

// Each change of state is a line on standard error. The lag is shown in place on a terminal, and
// elsewhere in a line every ten seconds.
class LagDisplay {
 public:
  explicit LagDisplay(SourceFollower& follower) : follower_(follower) {}

  // Call it several times a second.
  void Update();

 private:
  enum class State { kUnknown, kBehind, kCaughtUp, kSafe };

  // How long ago the source was where the copy is.
  Duration MeasureLag(const SourceFollower::Offsets& now);
  void Enter(State state);

  SourceFollower& follower_;
  State state_ = State::kUnknown;
  // The oldest reading of the source that the copy has not been seen to reach.
  SourceFollower::Offsets offsets_;
  Instant offsets_read_at_;
  uint64_t writes_ = 0;
  Instant quiet_since_;
  Instant print_at_;
};

}  // namespace thermos::kvctl

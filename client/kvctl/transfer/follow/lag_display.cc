#include "client/kvctl/transfer/follow/lag_display.h"

#include <utility>

#include "absl/strings/str_format.h"
#include "client/kvctl/terminal/display.h"
#include "client/kvctl/terminal/progress_bar.h"

namespace thermos::kvctl {
namespace {

// A copy counts as caught up once its lag is below the first of these, and until it passes the
// second.
constexpr Duration kCaughtUpLag = std::chrono::milliseconds(500);
constexpr Duration kBehindLag = std::chrono::seconds(2);
// A source that has had no write for this long is taken to be paused.
constexpr Duration kQuietTime = std::chrono::milliseconds(300);
constexpr Duration kLagLineInterval = std::chrono::seconds(10);

}  // namespace

void LagDisplay::Update() {
  const absl::StatusOr<SourceFollower::Offsets> offsets = follower_.ReadSourceOffsets();
  const std::optional<uint64_t> bytes =
      offsets.ok() ? follower_.BytesBefore(*offsets) : std::nullopt;
  const Instant now = SystemClock().Now();
  const uint64_t writes = follower_.writes();
  if (std::exchange(writes_, writes) != writes || !bytes) quiet_since_ = now;
  if (!bytes) return Enter(State::kUnknown);

  const bool has_reached_offsets = follower_.BytesBefore(offsets_) == 0;
  const Duration lag = MeasureLag(*offsets);
  // A PING or a PUBLISH makes the history longer, and changes no key.
  const bool is_quiet = now >= quiet_since_ + kQuietTime &&
                        (*bytes == 0 || (state_ == State::kSafe && has_reached_offsets));
  if (is_quiet && (state_ == State::kSafe || follower_.CheckNothingMoves().ok())) {
    Enter(State::kSafe);
  } else if (lag > kBehindLag) {
    Enter(State::kBehind);
  } else if ((has_reached_offsets && lag < kCaughtUpLag) || state_ == State::kSafe) {
    Enter(State::kCaughtUp);
  }

  const std::string line = absl::StrFormat(
      "%s behind, %.1f s; %s so far", HumanBytes(*bytes),
      *bytes == 0 ? 0 : std::chrono::duration<double>(lag).count(), Counted(writes, "write"));
  if (ShowStatusLine(line) || now < print_at_ || state_ == State::kSafe) return;
  PrintNote(line + ".");
  print_at_ = now + kLagLineInterval;
}

Duration LagDisplay::MeasureLag(const SourceFollower::Offsets& now) {
  const std::optional<uint64_t> missing = follower_.BytesBefore(offsets_);
  const Duration lag = missing ? SystemClock().Now() - offsets_read_at_ : Duration(0);
  if (missing.value_or(0) == 0) {
    offsets_ = now;
    offsets_read_at_ = SystemClock().Now();
  }
  return lag;
}

void LagDisplay::Enter(State state) {
  const State old = std::exchange(state_, state);
  if (state == old) return;
  if (old == State::kSafe) PrintNote("No longer safe to switch.");
  if (state == State::kBehind) {
    PrintNote("The copy is behind. Wait before you switch.");
  } else if (state == State::kCaughtUp) {
    PrintNote("Caught up. To switch, pause the writers.");
  } else if (state == State::kSafe) {
    PrintNote("Safe to switch: the source is idle and Thermos has every write. Press Ctrl-C.");
  }
}

}  // namespace thermos::kvctl

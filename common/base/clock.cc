#include "common/base/clock.h"

#include <ctime>

namespace thermos {
namespace {

Duration Read(clockid_t clock) {
  timespec time{};
  clock_gettime(clock, &time);
  return std::chrono::seconds(time.tv_sec) + Duration(time.tv_nsec / 1000);
}

class LinuxClock final : public Clock {
 public:
  Instant Now() const override { return Instant(Read(CLOCK_BOOTTIME)); }
  UnixMillis WallNow() const override { return Read(CLOCK_REALTIME).count() / 1000; }
};

}  // namespace

const Clock& SystemClock() {
  static const LinuxClock clock;
  return clock;
}

}  // namespace thermos

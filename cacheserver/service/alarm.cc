#include "cacheserver/service/alarm.h"

#include <glog/logging.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include <string>
#include <utility>

#include "absl/time/time.h"
#include "common/process/ticker.h"

namespace thermos {

Alarm::Alarm(std::string_view name, std::function<void()> ring)
    : timer_(timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC)) {
  PCHECK(timer_ >= 0) << "cannot make a timer";
  thread_ = std::thread([this, name = std::string(name), ring = std::move(ring)] {
    NameThisThread(name);
    for (uint64_t rings = 0; !stopping_;) {
      if (read(timer_, &rings, sizeof rings) > 0 && !stopping_) ring();
    }
  });
}

Alarm::~Alarm() {
  stopping_ = true;
  Set(Duration(1));
  thread_.join();
  close(timer_);
}

void Alarm::Set(std::optional<Duration> delay) const {
  const itimerspec once{.it_value =
                            absl::ToTimespec(absl::FromChrono(delay.value_or(Duration::zero())))};
  PCHECK(timerfd_settime(timer_, 0, &once, nullptr) == 0);
}

}  // namespace thermos

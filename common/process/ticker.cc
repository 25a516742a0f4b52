#include "common/process/ticker.h"

#include <pthread.h>

#include <string>
#include <utility>

namespace thermos {

void NameThisThread(std::string_view name) {
  constexpr size_t kMaxLength = 15;
  pthread_setname_np(pthread_self(), std::string(name.substr(0, kMaxLength)).c_str());
}

Ticker::Ticker(std::string_view name, Duration interval, std::function<void()> tick)
    : Ticker(name, [interval, tick = std::move(tick)] {
        tick();
        return interval;
      }) {}

Ticker::Ticker(std::string_view name, std::function<Duration()> tick)
    : thread_([this, name = std::string(name), tick = std::move(tick)] {
        NameThisThread(name);
        Run(tick);
      }) {}

Ticker::~Ticker() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  changed_.notify_one();
  thread_.join();
}

void Ticker::Wake() {
  {
    const std::lock_guard lock(mutex_);
    if (std::exchange(woken_, true)) return;
  }
  changed_.notify_one();
}

void Ticker::Run(const std::function<Duration()>& tick) {
  std::unique_lock lock(mutex_);
  while (!stopping_) {
    woken_ = false;
    lock.unlock();
    const auto began = std::chrono::steady_clock::now();
    const auto next = began + tick();
    lock.lock();
    changed_.wait_until(lock, next, [this] { return woken_ || stopping_; });
  }
}

}  // namespace thermos

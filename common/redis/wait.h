// A blocked client's place in the waiting list of one key.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string_view>
#include <utility>

#include "common/kv/key.h"
#include "common/kv/wait_signal.h"
#include "common/net/scheduler.h"

namespace thermos::redis {

// As in cacheserver/request/waiter.h.
struct WaitRequest {
  Key key;
  std::string_view condition;
  int64_t since_us = 0;
  int64_t origin = 0;
};

// Called in a task of its own, on the loop that asked, and never after the Wait has been destroyed.
using OnWaitSignal = std::function<void(WaitSignal)>;

// Destroying it gives up the place, and any turn.
class Wait {
 public:
  virtual ~Wait() = default;
};

// Brings signals from any thread to an OnWaitSignal, for as long as it lives.
class SignalRelay {
 public:
  SignalRelay(net::Scheduler& scheduler, OnWaitSignal on_signal)
      : scheduler_(scheduler), on_signal_(std::make_shared<OnWaitSignal>(std::move(on_signal))) {}

  std::function<void(WaitSignal)> Sender() const {
    return [&scheduler = scheduler_, weak = std::weak_ptr(on_signal_)](WaitSignal signal) {
      if (weak.expired()) return;
      scheduler.Post([weak, signal] {
        if (const std::shared_ptr<OnWaitSignal> on_signal = weak.lock()) (*on_signal)(signal);
      });
    };
  }

 private:
  net::Scheduler& scheduler_;
  const std::shared_ptr<OnWaitSignal> on_signal_;
};

}  // namespace thermos::redis

#include "common/process/stop_signals.h"

#include <glog/logging.h>
#include <pthread.h>

#include <atomic>
#include <csignal>
#include <cstdlib>
#include <thread>

namespace thermos {
namespace {

enum class StopState { kImmediate, kDeferred, kRequested };

std::atomic<StopState> stop_state = StopState::kImmediate;

void TakeStopSignals(const sigset_t& signals) {
  int signal = 0;
  CHECK_EQ(sigwait(&signals, &signal), 0);
  if (stop_state == StopState::kImmediate) std::_Exit(0);
  LOG(INFO) << "Stopping on " << (signal == SIGTERM ? "SIGTERM" : "SIGINT");
  stop_state = StopState::kRequested;
  stop_state.notify_all();

  CHECK_EQ(sigwait(&signals, &signal), 0);
  pthread_sigmask(SIG_UNBLOCK, &signals, nullptr);
  std::raise(signal);
  std::_Exit(128 + signal);  // Process 1 survives that, and ends with the status that shells show.
}

}  // namespace

void WatchStopSignals() {
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, SIGTERM);
  sigaddset(&signals, SIGINT);
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  std::thread(TakeStopSignals, signals).detach();
}

void DeferStopSignal() { stop_state = StopState::kDeferred; }

void WaitForStopSignal() { stop_state.wait(StopState::kDeferred); }

}  // namespace thermos

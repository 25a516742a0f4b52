// Threads for work that may block, which no event loop may do.
#pragma once

#include <condition_variable>
#include <deque>
#include <functional>
#include <mutex>
#include <string_view>
#include <thread>
#include <vector>

namespace thermos {

// Thread-safe.
class ThreadPool {
 public:
  ThreadPool(std::string_view name, int threads, size_t max_waiting);
  // Waits for the tasks that are running, and drops the others.
  ~ThreadPool();

  // False if too many tasks are waiting.
  [[nodiscard]] bool Run(std::function<void()> task);

 private:
  void Serve();

  const size_t max_waiting_;
  std::mutex mutex_;
  std::condition_variable changed_;
  std::deque<std::function<void()>> tasks_;
  bool stopping_ = false;
  std::vector<std::jthread> threads_;  // Last, so that they end first.
};

}  // namespace thermos

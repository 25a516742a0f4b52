#include "common/process/thread_pool.h"

#include <string>
#include <utility>

#include "common/process/ticker.h"

namespace thermos {

ThreadPool::ThreadPool(std::string_view name, int threads, size_t max_waiting)
    : max_waiting_(max_waiting) {
  while (std::ssize(threads_) < threads) {
    threads_.emplace_back([this, name = std::string(name)] {
      NameThisThread(name);
      Serve();
    });
  }
}

ThreadPool::~ThreadPool() {
  const std::lock_guard lock(mutex_);
  stopping_ = true;
  changed_.notify_all();
}

bool ThreadPool::Run(std::function<void()> task) {
  const std::lock_guard lock(mutex_);
  if (tasks_.size() == max_waiting_) return false;
  tasks_.push_back(std::move(task));
  changed_.notify_one();
  return true;
}

void ThreadPool::Serve() {
  while (true) {
    std::unique_lock lock(mutex_);
    changed_.wait(lock, [this] { return stopping_ || !tasks_.empty(); });
    if (stopping_) return;
    const std::function<void()> task = std::move(tasks_.front());
    tasks_.pop_front();
    lock.unlock();
    task();
  }
}

}  // namespace thermos

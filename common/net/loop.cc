#include "common/net/loop.h"

#include <glog/logging.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <future>
#include <mutex>
#include <tuple>
#include <utility>

#include "common/process/ticker.h"

namespace thermos::net {
namespace {

// The writes of one turn leave in one message to each peer, and a message costs as much as dozens
// of writes. So a turn polls this often for more input, but without waiting.
constexpr int kPollsPerTurn = 3;
constexpr Duration kLongestSleep = std::chrono::hours(1);

constexpr auto kIsLater = [](const auto& one, const auto& other) {
  return std::tie(one.due, one.number) > std::tie(other.due, other.number);
};

}  // namespace

// Tasks from other threads. A loop that is awake finds them without a system call.
class Loop::Mailbox {
 public:
  Mailbox() { PCHECK(wake_descriptor_ >= 0) << "cannot make an event loop"; }
  ~Mailbox() { close(wake_descriptor_); }

  int wake_descriptor() const { return wake_descriptor_; }

  void Put(Task task) {
    {
      const std::lock_guard lock(mutex_);
      tasks_.push_back(std::move(task));
      has_tasks_ = true;
    }
    if (asleep_.exchange(false)) eventfd_write(wake_descriptor_, 1);
  }

  void MoveTo(std::vector<Task>& tasks) {
    if (!has_tasks_) return;
    const std::lock_guard lock(mutex_);
    std::ranges::move(tasks_, std::back_inserter(tasks));
    tasks_.clear();
    has_tasks_ = false;
  }

  // Returns whether the loop may sleep. If so, the next Put wakes it.
  bool PrepareSleep() {
    asleep_ = true;
    return !has_tasks_;
  }
  void EndSleep() { asleep_.store(false, std::memory_order_relaxed); }

 private:
  const int wake_descriptor_ = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
  std::atomic<bool> asleep_ = false;
  std::atomic<bool> has_tasks_ = false;
  std::mutex mutex_;
  std::vector<Task> tasks_;
};

Loop::Loop() : epoll_(epoll_create1(EPOLL_CLOEXEC)), mailbox_(std::make_shared<Mailbox>()) {
  epoll_event wake{.events = EPOLLIN | EPOLLET};
  PCHECK(epoll_ctl(epoll_, EPOLL_CTL_ADD, mailbox_->wake_descriptor(), &wake) == 0)
      << "cannot make an event loop";
}

Loop::~Loop() {
  Stop();
  // Tasks may own sockets, which leave the loop as they close.
  mailbox_->MoveTo(deferred_);
  deferred_.clear();
  timers_.clear();
  close(epoll_);
}

void Loop::Start(std::string_view thread_name) {
  thread_ = std::thread([this, name = std::string(thread_name)] {
    NameThisThread(name);
    RunUntil([this] { return stopping_; }, Instant::max());
  });
}

void Loop::Stop() {
  if (!thread_.joinable()) return;
  Post([this] { stopping_ = true; });
  thread_.join();
}

bool Loop::RunUntil(absl::FunctionRef<bool()> done, Instant deadline) {
  for (now_ = Now(); !done(); Turn(deadline)) {
    if (now_ >= deadline) return false;
  }
  return true;
}

void Loop::Call(absl::FunctionRef<void()> task) {
  if (!thread_.joinable() || thread_.get_id() == std::this_thread::get_id()) return task();
  const auto done = std::make_shared<std::promise<void>>();
  Post([task, done] {
    task();
    done->set_value();
  });
  done->get_future().wait();
}

void Loop::Post(Task task) { mailbox_->Put(std::move(task)); }

std::function<void(Task)> Loop::Poster() const {
  return [weak = std::weak_ptr(mailbox_)](Task task) {
    if (const std::shared_ptr<Mailbox> mailbox = weak.lock()) mailbox->Put(std::move(task));
  };
}

void Loop::At(Instant due, Task task) {
  timers_.push_back({due, ++timers_set_, std::move(task)});
  std::ranges::push_heap(timers_, kIsLater);
}

void Loop::Watch(int descriptor, Watcher& watcher) {
  epoll_event event{EPOLLIN | EPOLLOUT | EPOLLRDHUP | EPOLLET, {.ptr = &watcher}};
  PCHECK(epoll_ctl(epoll_, EPOLL_CTL_ADD, descriptor, &event) == 0) << "cannot watch a socket";
}

void Loop::Unwatch(int descriptor, const Watcher& watcher) {
  epoll_ctl(epoll_, EPOLL_CTL_DEL, descriptor, nullptr);
  for (epoll_event& event : unserved_) {
    if (event.data.ptr == &watcher) event.data.ptr = nullptr;
  }
}

void Loop::Turn(Instant deadline) {
  int timeout_ms = MillisToWait(deadline);
  if (timeout_ms > 0 && !mailbox_->PrepareSleep()) timeout_ms = 0;
  for (int polls = 0; polls < kPollsPerTurn; ++polls) {
    const bool had_events = Poll(std::exchange(timeout_ms, 0));
    if (!RunDeferred() && !had_events) break;
  }
  RunTimers();
  unfinished_ = true;
  for (int calls = 0; calls < 2 && unfinished_; ++calls) {
    if (turn_handler_) turn_handler_();
    unfinished_ = RunDeferred();
  }
}

int Loop::MillisToWait(Instant deadline) const {
  if (unfinished_ || !deferred_.empty()) return 0;
  if (!timers_.empty()) deadline = std::min(deadline, timers_.front().due);
  const Duration wait = std::clamp(deadline - now_, Duration::zero(), kLongestSleep);
  return static_cast<int>(std::chrono::ceil<std::chrono::milliseconds>(wait).count());
}

bool Loop::Poll(int timeout_ms) {
  const int count = epoll_wait(epoll_, events_.data(), events_.size(), timeout_ms);
  mailbox_->EndSleep();
  for (unserved_ = std::span(events_).first(std::max(count, 0)); !unserved_.empty();) {
    const epoll_event event = unserved_.front();
    unserved_ = unserved_.subspan(1);
    if (event.data.ptr != nullptr) static_cast<Watcher*>(event.data.ptr)->OnEvents(event.events);
  }
  return count > 0;
}

bool Loop::RunDeferred() {
  mailbox_->MoveTo(deferred_);
  if (deferred_.empty()) return false;
  running_.swap(deferred_);
  for (Task& task : running_) task();
  running_.clear();
  return true;
}

void Loop::RunTimers() {
  now_ = Now();
  const uint64_t last = timers_set_;
  while (!timers_.empty() && timers_.front().due <= now_ && timers_.front().number <= last) {
    std::ranges::pop_heap(timers_, kIsLater);
    const Task task = std::move(timers_.back().task);
    timers_.pop_back();
    task();
  }
}

Loops MakeLoops(size_t count) {
  Loops loops(count);
  for (std::unique_ptr<Loop>& loop : loops) loop = std::make_unique<Loop>();
  return loops;
}

}  // namespace thermos::net

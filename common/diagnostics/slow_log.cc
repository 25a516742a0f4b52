#include "common/diagnostics/slow_log.h"

#include <algorithm>
#include <utility>

namespace thermos {

void SlowLog::AddSpike(int64_t second, int64_t millis, Spikes& spikes) {
  int64_t& slowest = spikes[second];
  slowest = std::max(slowest, millis);
  if (spikes.size() > kMaxSpikes) spikes.erase(spikes.begin());
}

void SlowLog::Add(const ShownCommand& command, Duration took, UnixMillis now) {
  SlowCommand entry{.at = now,
                    .took = took,
                    .client_address = std::string(command.client_address),
                    .client_name = std::string(command.client_name),
                    .server = server_};
  VisitCutWords(command, kMaxWords, kMaxWordBytes,
                [&entry](std::string word) { entry.words.push_back(std::move(word)); });
  const std::lock_guard lock(mutex_);
  entry.id = last_id_ = std::max(last_id_ + 1, 1000 * now);
  entries_.push_front(std::move(entry));
  if (entries_.size() > kMaxEntries) entries_.pop_back();
  AddSpike(now / 1000, took / std::chrono::milliseconds(1), spikes_);
}

std::vector<SlowCommand> SlowLog::Newest(size_t count) const {
  const std::lock_guard lock(mutex_);
  const auto taken = static_cast<ptrdiff_t>(std::min(count, entries_.size()));
  return {entries_.begin(), entries_.begin() + taken};
}

size_t SlowLog::size() const {
  const std::lock_guard lock(mutex_);
  return entries_.size();
}

void SlowLog::Clear() {
  const std::lock_guard lock(mutex_);
  entries_.clear();
}

SlowLog::Spikes SlowLog::spikes() const {
  const std::lock_guard lock(mutex_);
  return spikes_;
}

bool SlowLog::ClearSpikes() {
  const std::lock_guard lock(mutex_);
  return !std::exchange(spikes_, {}).empty();
}

}  // namespace thermos

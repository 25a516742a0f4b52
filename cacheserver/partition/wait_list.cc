#include "cacheserver/partition/wait_list.h"

#include <algorithm>
#include <utility>

#include "cacheserver/store/value_reader.h"
#include "cacheserver/types/readiness.h"
#include "common/base/resend.h"

namespace thermos {

void WaitList::Add(const std::shared_ptr<const Waiter>& waiter) {
  queues_[waiter->key][waiter->condition].insert(waiter);
  waiter->signal(WaitSignal::kListed);
  if (!turns_.contains(waiter->key)) Serve(waiter->key, waiter->condition, /*most=*/1);
}

void WaitList::Remove(const std::shared_ptr<const Waiter>& waiter) {
  const auto queue = queues_.find(waiter->key);
  if (queue == queues_.end()) return;
  if (const auto alike = queue->second.find(waiter->condition); alike != queue->second.end()) {
    const auto [first, last] = alike->second.equal_range(waiter);
    if (const auto found = std::find(first, last, waiter); found != last)
      alike->second.erase(found);
    if (alike->second.empty()) queue->second.erase(alike);
  }
  const auto turn = turns_.find(waiter->key);
  if (turn == turns_.end() ? queue->second.empty() : turn->second.waiter == waiter)
    EndTurn(waiter->key);
}

void WaitList::ServeChanged() {
  for (const OwnedKey& key : std::exchange(changed_, {})) EndTurn(key);
}

void WaitList::ServeAll() {
  for (auto next = queues_.begin(); next != queues_.end();) {
    const OwnedKey key((next++)->first);
    if (!turns_.contains(key)) Serve(key, "", SIZE_MAX);
  }
}

// The search goes on after the condition of the turn that has ended. So when many conditions are
// met at once, as those of a stream's groups are, each is tested only about twice.
void WaitList::EndTurn(Key key) {
  std::string next;
  if (const auto turn = turns_.find(key); turn != turns_.end()) {
    next = turn->second.waiter->condition + '\0';
    turns_.erase(turn);
  }
  Serve(key, next, SIZE_MAX);
}

void WaitList::Serve(Key key, const std::string& first, size_t most) {
  const auto found = queues_.find(key);
  if (found == queues_.end()) return;
  Queue& queue = found->second;
  ValueReader reader(store_);
  const auto find = [&reader](Key each) { return reader.Find(each); };
  FinderSource source(resources_.paging, resources_.clock.WallNow(), find);
  auto next = queue.lower_bound(first);
  for (size_t left = std::min(most, queue.size()); left > 0; --left) {
    if (next == queue.end()) next = queue.begin();
    const auto alike = next++;
    if (!IsReady(source, key, alike->first)) continue;
    if (TakesElements(alike->first)) return BeginTurn(found->first, queue, alike);
    for (const auto& waiter : alike->second) waiter->signal(WaitSignal::kReady);
    queue.erase(alike);
  }
  if (queue.empty()) queues_.erase(found);
}

void WaitList::BeginTurn(const OwnedKey& key, Queue& queue, Queue::iterator alike) {
  Turn& turn = turns_.try_emplace(key, locks_).first->second;
  turn.waiter = std::move(alike->second.extract(alike->second.begin()).value());
  if (alike->second.empty()) queue.erase(alike);
  const Instant now = resources_.clock.Now();
  turn.ends_at = now + kPassingDelay;
  turn.claim.Want(resources_.hasher(key), LockMode::kExclusive);
  turn.claim.TryTake(now);
  turn.waiter->signal(WaitSignal::kTurn);
}

// When a client misses its turn, its master may be cut off. So all of the key's waiters that came
// by the same connection are dropped, or each would hold the key for a turn.
void WaitList::Tick() {
  for (auto next = turns_.begin(); next != turns_.end();) {
    const auto turn = next++;
    if (resources_.clock.Now() < turn->second.ends_at) continue;
    const std::shared_ptr<const Waiter> late = turn->second.waiter;
    Queue& queue = queues_.at(late->key);
    for (auto& [condition, alike] : queue) {
      std::erase_if(alike, [&late](const auto& waiter) {
        if (waiter->origin == late->origin) waiter->signal(WaitSignal::kLost);
        return waiter->origin == late->origin;
      });
    }
    std::erase_if(queue, [](const auto& alike) { return alike.second.empty(); });
    EndTurn(late->key);
  }
}

void WaitList::EndAll() {
  turns_.clear();
  for (const auto& [key, queue] : std::exchange(queues_, {})) {
    for (const auto& [condition, alike] : queue) {
      for (const auto& waiter : alike) waiter->signal(WaitSignal::kLost);
    }
  }
}

}  // namespace thermos

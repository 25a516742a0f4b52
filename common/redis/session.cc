#include "common/redis/session.h"

#include <utility>

#include "common/redis/monitor.h"

namespace thermos::redis {

namespace {

// Each change of a primary raises the sum by one.
uint64_t SumOfEpochs(const ClusterMap* map) {
  uint64_t epochs = 0;
  if (map == nullptr) return 0;
  for (const Group& group : map->groups) {
    for (const PrimaryRole& primary : group.primaries) epochs += Raw(primary.epoch);
  }
  return epochs;
}

bool IsAsync(const ClusterMap* map) {
  return map != nullptr && map->settings.sync == SyncMode::kAsync;
}

}  // namespace

Eviction Port::eviction() const {
  const std::shared_ptr<const ClusterMap> present = map();
  return present != nullptr ? present->settings.eviction : Eviction::kNone;
}

bool Port::has_disk_log() const {
  const std::shared_ptr<const ClusterMap> present = map();
  return present != nullptr && present->chains.size() == present->partition_count();
}

int64_t Port::NewWaitingSinceUs() {
  const std::lock_guard lock(mutex_);
  return last_waiting_since_us_ = std::max(last_waiting_since_us_ + 1, 1000 * clock_.WallNow());
}

size_t Port::client_count() const {
  const std::lock_guard lock(mutex_);
  return clients_.size();
}

uint64_t Port::connections_received() const {
  const std::lock_guard lock(mutex_);
  return last_id_;
}

void Port::VisitClients(absl::FunctionRef<void(ClientRecord&)> visit) const {
  const std::lock_guard lock(mutex_);
  for (const auto& [id, record] : clients_) visit(*record);
}

Session::Session(Port& port, std::string address, std::string local_address) : port_(port) {
  record.address = std::move(address);
  record.local_address = std::move(local_address);
  record.active_at = record.opened_at = port.clock().Now();
  const std::lock_guard lock(port.mutex_);
  record.id = ++port.last_id_;
  port.clients_.emplace(record.id, &record);
}

Session::~Session() {
  SetBlocked(false);
  const std::lock_guard lock(port_.mutex_);
  port_.clients_.erase(record.id);
}

void Session::StopListening() {
  subscriptions.reset();
  monitor.reset();
  record.monitors = false;
}

const std::shared_ptr<const Origin>& Session::FindOrigin() {
  if (origin == nullptr) origin = std::make_shared<const Origin>(record.address, record.name);
  return origin;
}

void Session::SetBlocked(bool blocked) {
  if (std::exchange(blocked_, blocked) == blocked) return;
  blocked ? ++port_.blocked_clients_ : --port_.blocked_clients_;
}

void Session::OnBatchOfWrites(const ClusterMap* map) {
  if (!last_run_ || last_run_->ended) last_run_ = {SumOfEpochs(map)};
  last_run_->met_async = last_run_->met_async || IsAsync(map);
}

bool Session::OnWaitEnded(bool confirmed, const ClusterMap* map) {
  if (!last_run_) return false;
  const bool in_doubt =
      (last_run_->met_async || IsAsync(map)) && last_run_->changes_of_primary != SumOfEpochs(map);
  last_run_->ended |= confirmed || in_doubt;
  return in_doubt;
}

}  // namespace thermos::redis

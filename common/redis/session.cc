#include "common/redis/session.h"

#include <utility>

namespace thermos::redis {

size_t Port::client_count() const {
  const std::lock_guard lock(mutex_);
  return clients_.size();
}

uint64_t Port::connections_received() const {
  const std::lock_guard lock(mutex_);
  return last_id_;
}

void Port::VisitClients(absl::FunctionRef<void(const ClientRecord&)> visit) const {
  const std::lock_guard lock(mutex_);
  for (const auto& [id, record] : clients_) visit(*record);
}

void Port::Update(std::string& field, std::string_view value) {
  const std::lock_guard lock(mutex_);
  field = value;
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

void Session::SetBlocked(bool blocked) {
  if (std::exchange(blocked_, blocked) == blocked) return;
  blocked ? ++port_.blocked_clients_ : --port_.blocked_clients_;
}

void Session::OnBatchOfWrites() {
  if (!last_run_ || last_run_->ended) last_run_ = {port_.changes_of_primary()};
  last_run_->met_async = last_run_->met_async || port_.is_async();
}

bool Session::OnWaitEnded(bool confirmed) {
  if (!last_run_) return false;
  const bool in_doubt = (last_run_->met_async || port_.is_async()) &&
                        last_run_->changes_of_primary != port_.changes_of_primary();
  last_run_->ended |= confirmed || in_doubt;
  return in_doubt;
}

}  // namespace thermos::redis

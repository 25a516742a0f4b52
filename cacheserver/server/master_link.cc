#include "cacheserver/server/master_link.h"

#include <glog/logging.h>

#include <atomic>
#include <mutex>
#include <optional>
#include <utility>

#include "client/channel/channel.h"
#include "common/process/address.h"
#include "common/rpc/control_methods.h"

namespace thermos {
namespace {

// Three masters are usual.
constexpr size_t kMaxLearntMasters = 16;
// A master that the others have not named for this long is gone. They name it again if it returns.
constexpr Duration kForgetAfter = std::chrono::seconds(30);

// A new map waits for every role's lock, which large values may hold for longer than the failure
// time-out. Heartbeats need a free thread meanwhile, also while an old and a new leader send maps,
// one of them on two streams: to the name that was given, and to the address that was learnt.
constexpr int kLoopThreads = 4;

}  // namespace

class MasterLink::Attendance final : public rpc::Stream<internal::Directive, internal::Heartbeat> {
 public:
  Attendance(MasterLink& link, std::string address) : link_(link), address_(std::move(address)) {}

  bool closed() const { return closed_; }

  void Send(internal::Heartbeat heartbeat) {
    {
      const std::lock_guard lock(mutex_);
      unsent_ = std::move(heartbeat);
    }
    Wake();
  }

 private:
  bool NextMessage(internal::Heartbeat& heartbeat) override {
    const std::lock_guard lock(mutex_);
    if (!unsent_) return false;
    heartbeat = *std::exchange(unsent_, std::nullopt);
    return true;
  }
  void OnMessage(internal::Directive&& directive) override {
    const absl::Status status = link_.node_.OnDirective(directive);
    if (status.ok()) link_.Learn(directive);
    link_.Note(address_, status);
  }
  void OnClosed(const absl::Status& status) override {
    if (absl::IsUnauthenticated(status) || absl::IsPermissionDenied(status)) {
      link_.Note(address_, status);
    } else if (!absl::IsCancelled(status)) {
      link_.Note(address_, absl::UnavailableError(status.message()));
    }
    closed_ = true;
  }

  MasterLink& link_;
  const std::string address_;
  std::mutex mutex_;
  std::optional<internal::Heartbeat> unsent_;
  std::atomic<bool> closed_ = false;
};

MasterLink::MasterLink(Node& node, std::vector<std::string> addresses)
    : node_(node), addresses_(std::move(addresses)), loop_("master", kLoopThreads) {
  for (const std::string& address : addresses_) masters_[address] = {};
}

MasterLink::~MasterLink() = default;

void MasterLink::Send(const internal::Heartbeat& heartbeat) {
  const std::lock_guard lock(mutex_);
  std::shared_ptr<Attendance>& current = masters_.at(addresses_[turn_]).attendance;
  if (current && current->closed()) {
    current = nullptr;
    turn_ = (turn_ + 1) % addresses_.size();
  }
  for (auto& [address, master] : masters_) {
    if (!attends_all_ && address != addresses_[turn_]) continue;
    if (!master.attendance || master.attendance->closed()) {
      master.attendance = std::make_shared<Attendance>(*this, address);
      rpc::Channel(address).Open(loop_, rpc::kControlAttend, master.attendance);
    }
    master.attendance->Send(heartbeat);
  }
}

void MasterLink::Learn(const internal::Directive& directive) {
  if (directive.masters().empty()) return;
  const Instant now = SystemClock().Now();
  const std::lock_guard lock(mutex_);
  attends_all_ = true;
  for (const std::string& address : directive.masters()) {
    if (const auto known = masters_.find(address); known != masters_.end()) {
      if (known->second.named_at != Instant::max()) known->second.named_at = now;
    } else if (masters_.size() < addresses_.size() + kMaxLearntMasters &&
               ParseHostPort(address).ok()) {
      masters_[address].named_at = now;
    }
  }
  std::erase_if(masters_, [&](const auto& entry) {
    const auto& [address, master] = entry;
    if (master.named_at >= now - kForgetAfter) return false;
    if (master.attendance) master.attendance->Cancel();
    noted_.erase(address);
    return true;
  });
}

void MasterLink::Note(const std::string& address, const absl::Status& trouble) {
  {
    const std::lock_guard lock(mutex_);
    const auto [noted, is_first] = noted_.try_emplace(address, trouble.code());
    if (!is_first && std::exchange(noted->second, trouble.code()) == trouble.code()) return;
  }
  if (trouble.ok()) {
    LOG(INFO) << "registered with the master at " << address;
  } else if (absl::IsUnavailable(trouble)) {
    LOG(WARNING) << "cannot reach the master at " << address
                 << "; check --master and that it runs. Still trying. (" << trouble.message()
                 << ")";
  } else {
    LOG(WARNING) << "not registered with the master at " << address << ": " << trouble.message();
  }
}

}  // namespace thermos

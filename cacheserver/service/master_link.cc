#include "cacheserver/service/master_link.h"

#include <glog/logging.h>

#include <atomic>
#include <mutex>
#include <utility>

#include "common/rpc/channel.h"
#include "common/rpc/control_methods.h"

namespace thermos {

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
    link_.Note(address_, link_.node_.OnDirective(directive));
  }
  void OnClosed(const absl::Status& status) override {
    if (!absl::IsCancelled(status)) link_.Note(address_, absl::UnavailableError(status.message()));
    closed_ = true;
  }

  MasterLink& link_;
  const std::string address_;
  std::mutex mutex_;
  std::optional<internal::Heartbeat> unsent_;
  std::atomic<bool> closed_ = false;
};

MasterLink::MasterLink(Node& node, std::vector<std::string> addresses)
    : node_(node), addresses_(std::move(addresses)), loop_("master", 1) {}

MasterLink::~MasterLink() = default;

void MasterLink::Send(internal::Heartbeat heartbeat) {
  if (!attendance_ || attendance_->closed()) {
    const std::string& address = addresses_[attempts_++ % addresses_.size()];
    attendance_ = std::make_shared<Attendance>(*this, address);
    rpc::Channel(address).Open(loop_, rpc::kControlAttend, attendance_);
  }
  attendance_->Send(std::move(heartbeat));
}

void MasterLink::Note(const std::string& address, const absl::Status& trouble) {
  if (std::exchange(noted_, trouble.code()) == trouble.code()) return;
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

#include "master/server/control_service.h"

#include <memory>
#include <mutex>
#include <optional>
#include <utility>

#include "common/rpc/control_methods.h"

namespace thermos {
namespace {

// Holds at most one answer and one later announcement: each says all that older ones did.
class AttendStream final : public rpc::Stream<internal::Heartbeat, internal::Directive>,
                           public Attendee {
 public:
  explicit AttendStream(ControlPlane& plane) : plane_(plane) {}

  void Answer(internal::Directive answer) override {
    {
      const std::lock_guard lock(mutex_);
      answer_ = std::move(answer);
      announcement_ = nullptr;
    }
    Wake();
  }

  void Announce(std::shared_ptr<const internal::Directive> announcement) override {
    {
      const std::lock_guard lock(mutex_);
      announcement_ = std::move(announcement);
    }
    Wake();
  }

 private:
  void OnMessage(internal::Heartbeat&& heartbeat) override { plane_.OnHeartbeat(heartbeat, *this); }
  void OnClosed(const absl::Status& /*status*/) override { plane_.Leave(*this); }

  bool NextMessage(internal::Directive& directive) override {
    const std::lock_guard lock(mutex_);
    if (answer_) {
      directive = *std::exchange(answer_, std::nullopt);
      return true;
    }
    if (!announcement_) return false;
    directive = *std::exchange(announcement_, nullptr);
    return true;
  }

  ControlPlane& plane_;
  std::mutex mutex_;
  std::optional<internal::Directive> answer_;
  std::shared_ptr<const internal::Directive> announcement_;
};

}  // namespace

void AddControlService(rpc::Server& server, ControlPlane& plane) {
  server.AddStream(
      rpc::kControlAttend, [&plane] { return std::make_shared<AttendStream>(plane); },
      server.AddLoop("control", 1));
}

}  // namespace thermos

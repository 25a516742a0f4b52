#include "master/server/control_service.h"

#include <memory>
#include <mutex>
#include <optional>
#include <utility>

#include "absl/strings/str_cat.h"
#include "common/base/protocol.h"
#include "common/map/map_check.h"
#include "common/map/map_codec.h"
#include "common/rpc/control_methods.h"

namespace thermos {
namespace {

// Holds at most one answer and one later announcement: each says all that older ones did.
class HeartbeatCall final : public rpc::Call, public Attendee {
 public:
  HeartbeatCall(net::Loop& loop, ControlPlane& plane, PortProber& prober)
      : Call(kPeerLimits), control_loop_(loop), plane_(plane), prober_(prober) {}

  void Answer(internal::Directive answer) override {
    const std::lock_guard lock(mutex_);
    answer_ = std::move(answer);
    announcement_ = nullptr;
    Post([this] { OnSent(); });
  }

  void Announce(std::shared_ptr<const internal::Directive> announcement) override {
    const std::lock_guard lock(mutex_);
    announcement_ = std::move(announcement);
    Post([this] { OnSent(); });
  }

 private:
  void OnOpened() override {
    SendHeaders();  // A server of version 0.1.0 waits for them, and must hear why it is refused.
    MoveTo(control_loop_, [this] { has_arrived_ = true; });
  }

  void OnMessage(ByteBuffer& bytes) override {
    internal::Heartbeat heartbeat;
    if (!Parse(bytes, heartbeat)) return;
    if (!heartbeat.has_server()) {
      internal::Directive greeting;
      greeting.set_protocol(kProtocol);
      Send(greeting);
    } else if (heartbeat.protocol() != kProtocol) {
      Refuse(heartbeat,
             ExplainProtocols("this server", heartbeat.protocol(), "the master", kProtocol));
    } else if (heartbeat.cluster_id() != 0 || has_reached_peer_port_ ||
               !CheckServer(FromProto(heartbeat.server())).ok()) {
      plane_.OnHeartbeat(heartbeat, *this);
    } else {
      ProbePeerPort(heartbeat);
    }
  }

  // A server that its peers cannot reach would stall every group that it joined.
  void ProbePeerPort(const internal::Heartbeat& heartbeat) {
    const std::string& address = heartbeat.server().peer_address();
    prober_.Probe(
        address, [this, self = shared_from_this(), heartbeat](const absl::Status& outcome) {
          if (closed()) return;
          has_reached_peer_port_ = outcome.ok();
          if (outcome.ok()) return plane_.OnHeartbeat(heartbeat, *this);
          Refuse(heartbeat,
                 absl::StrCat("the master cannot connect to this server's peer port ",
                              heartbeat.server().peer_address(), " (", outcome.message(),
                              "): open it, or correct --peer_listen or --advertise_peer_port"));
        });
  }

  void Refuse(const internal::Heartbeat& heartbeat, const std::string& reason) {
    plane_.Run([&](Controller& controller) {
      controller.OnRefused(heartbeat, reason);
      return true;
    });
    internal::Directive refusal;
    refusal.set_refusal(reason);
    Answer(std::move(refusal));
  }

  void OnSent() override {
    if (unsent_bytes() > 0) return;
    const std::lock_guard lock(mutex_);
    if (answer_) Send(*std::exchange(answer_, std::nullopt));
    if (announcement_) Send(*std::exchange(announcement_, nullptr));
  }

  void OnReadsDone() override { Finish(absl::OkStatus()); }
  void OnClosed(const absl::Status& /*status*/) override {
    if (has_arrived_) plane_.Leave(*this);
  }

  net::Loop& control_loop_;
  ControlPlane& plane_;
  PortProber& prober_;
  bool has_arrived_ = false;
  bool has_reached_peer_port_ = false;

  std::mutex mutex_;
  std::optional<internal::Directive> answer_;
  std::shared_ptr<const internal::Directive> announcement_;
};

}  // namespace

void AddControlService(rpc::Server& server, net::Loop& loop, ControlPlane& plane,
                       PortProber& prober) {
  server.Add(rpc::kControlAttend.path,
             [&](size_t /*loop*/) { return std::make_shared<HeartbeatCall>(loop, plane, prober); });
}

}  // namespace thermos

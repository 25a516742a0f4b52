#include "common/rpc/health.h"

#include <atomic>
#include <utility>

#include "thermos/internal/health.pb.h"

namespace thermos::rpc {
namespace {

using grpc::health::v1::HealthCheckRequest;
using grpc::health::v1::HealthCheckResponse;

constexpr Method<HealthCheckRequest, HealthCheckResponse> kCheck{"/grpc.health.v1.Health/Check"};
constexpr Method<HealthCheckRequest, HealthCheckResponse> kWatch{"/grpc.health.v1.Health/Watch"};

HealthCheckResponse::ServingStatus ServingStatusOf(std::optional<bool> serving) {
  if (!serving) return HealthCheckResponse::SERVICE_UNKNOWN;
  return *serving ? HealthCheckResponse::SERVING : HealthCheckResponse::NOT_SERVING;
}

}  // namespace

// Takes the present state whenever it can write, so nothing queues for a slow reader.
class Health::Watcher final : public Stream<HealthCheckRequest, HealthCheckResponse>,
                              public std::enable_shared_from_this<Watcher> {
 public:
  explicit Watcher(Health& health) : health_(health) {}

 private:
  void OnOpened() override {
    const std::lock_guard lock(health_.mutex_);
    health_.watchers_.insert(shared_from_this());
  }
  void OnMessage(HealthCheckRequest&& request) override {
    if (asked_) return;
    service_ = std::move(*request.mutable_service());
    asked_ = true;
    Wake();
  }
  bool NextMessage(HealthCheckResponse& response) override {
    if (!asked_) return false;
    response.set_status(ServingStatusOf(health_.IsServing(service_)));
    return std::exchange(sent_, response.status()) != response.status();
  }
  void OnClosed(const absl::Status& /*status*/) override {
    const std::lock_guard lock(health_.mutex_);
    health_.watchers_.erase(shared_from_this());
  }

  Health& health_;
  std::string service_;
  std::atomic<bool> asked_ = false;
  HealthCheckResponse::ServingStatus sent_ = HealthCheckResponse::UNKNOWN;
};

void Health::AddTo(Server& server, std::set<std::string> services) {
  services_ = std::move(services);
  services_.insert("");
  server.AddUnary(kCheck,
                  [this](const HealthCheckRequest& request) -> absl::StatusOr<HealthCheckResponse> {
                    const std::optional<bool> serving = IsServing(request.service());
                    if (!serving) return absl::NotFoundError("unknown service");
                    HealthCheckResponse response;
                    response.set_status(ServingStatusOf(serving));
                    return response;
                  });
  server.AddStream(kWatch, [this] { return std::make_shared<Watcher>(*this); });
}

void Health::Set(const std::string& service, bool serving) {
  std::set<std::shared_ptr<StreamBase>> watchers;
  {
    const std::lock_guard lock(mutex_);
    const bool changed =
        serving ? not_serving_.erase(service) > 0 : not_serving_.insert(service).second;
    if (changed) watchers = watchers_;
  }
  for (const std::shared_ptr<StreamBase>& watcher : watchers) watcher->Wake();
}

std::optional<bool> Health::IsServing(const std::string& service) const {
  const std::lock_guard lock(mutex_);
  if (!services_.contains(service)) return std::nullopt;
  return !not_serving_.contains(service);
}

}  // namespace thermos::rpc

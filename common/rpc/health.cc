#include "common/rpc/health.h"

#include <atomic>

#include "thermos/internal/health.pb.h"

namespace thermos::rpc {
namespace {

using Request = grpc::health::v1::HealthCheckRequest;
using Response = grpc::health::v1::HealthCheckResponse;

constexpr Method<Request, Response> kCheck{"/grpc.health.v1.Health/Check"};
constexpr Method<Request, Response> kWatch{"/grpc.health.v1.Health/Watch"};

class HealthWatch final : public Stream<Request, Response> {
 public:
  explicit HealthWatch(std::set<std::string> services) : services_(std::move(services)) {}

 private:
  void OnMessage(Request&& request) override {
    unsent_ = services_.contains(request.service()) ? Response::SERVING : Response::SERVICE_UNKNOWN;
    Wake();
  }
  bool NextMessage(Response& response) override {
    response.set_status(unsent_.exchange(Response::UNKNOWN));
    return response.status() != Response::UNKNOWN;
  }
  void OnClosed(const absl::Status& /*status*/) override {}

  const std::set<std::string> services_;
  std::atomic<Response::ServingStatus> unsent_ = Response::UNKNOWN;
};

}  // namespace

void AddHealthService(Server& server, std::set<std::string> services) {
  services.insert("");
  server.AddUnary(kCheck, [services](const Request& request) -> absl::StatusOr<Response> {
    if (!services.contains(request.service())) return absl::NotFoundError("unknown service");
    Response response;
    response.set_status(Response::SERVING);
    return response;
  });
  server.AddStream(kWatch, [services] { return std::make_shared<HealthWatch>(services); });
}

}  // namespace thermos::rpc

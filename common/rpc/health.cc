#include "common/rpc/health.h"

#include "common/rpc/server.h"
#include "thermos/internal/health.pb.h"

namespace thermos::rpc {
namespace {

using grpc::health::v1::HealthCheckRequest;
using grpc::health::v1::HealthCheckResponse;

HealthCheckResponse ResponseFor(std::optional<bool> serving) {
  HealthCheckResponse response;
  response.set_status(!serving   ? HealthCheckResponse::SERVICE_UNKNOWN
                      : *serving ? HealthCheckResponse::SERVING
                                 : HealthCheckResponse::NOT_SERVING);
  return response;
}

class HealthWatch final : public FeedCall {
 public:
  HealthWatch(const Health& health, Feed& feed) : FeedCall(feed), health_(health) {}

 private:
  bool TakeRequest(const ByteBuffer& request) override { return Parse(request, request_); }
  void SendIfNew() override {
    const HealthCheckResponse response = ResponseFor(health_.IsServing(request_.service()));
    if (std::exchange(sent_status_, response.status()) != response.status()) Send(response);
  }

  const Health& health_;
  HealthCheckRequest request_;
  HealthCheckResponse::ServingStatus sent_status_ = HealthCheckResponse::UNKNOWN;
};

}  // namespace

void Health::AddTo(Server& server, std::set<std::string> services) {
  {
    const std::lock_guard lock(mutex_);
    services_ = std::move(services);
    services_.insert("");
  }
  server.AddUnary(Method<HealthCheckRequest, HealthCheckResponse>{"/grpc.health.v1.Health/Check"},
                  [this](const HealthCheckRequest& request, const auto& call) {
                    const std::optional<bool> serving = IsServing(request.service());
                    serving ? call->Reply(ResponseFor(serving))
                            : call->Fail(absl::NotFoundError("unknown service"));
                  });
  server.Add("/grpc.health.v1.Health/Watch",
             [this](size_t /*loop*/) { return std::make_shared<HealthWatch>(*this, feed_); });
}

void Health::Set(const std::string& service, bool serving) {
  const std::lock_guard lock(mutex_);
  const bool changed =
      serving ? not_serving_.erase(service) > 0 : not_serving_.insert(service).second;
  if (changed) feed_.Announce();
}

std::optional<bool> Health::IsServing(const std::string& service) const {
  const std::lock_guard lock(mutex_);
  if (!services_.contains(service)) return std::nullopt;
  return !not_serving_.contains(service);
}

}  // namespace thermos::rpc

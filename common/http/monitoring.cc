#include "common/http/monitoring.h"

#include <string>
#include <utility>

#include "common/process/program.h"
#include "common/security/flags.h"
#include "common/security/identity.h"

namespace thermos::http {
namespace {

Response Verdict(const absl::Status& status) {
  if (status.ok()) return {.body = "ok\n"};
  return {503, std::string(status.message()) + "\n"};
}

}  // namespace

absl::Status Pulse::Check() const {
  if (clock_.Now() - last_.load() <= kLongestGap) return absl::OkStatus();
  return absl::DeadlineExceededError("background work has hung for over a minute");
}

std::optional<HostPort> AddressOrExit(std::string_view flag) {
  if (flag.empty()) return std::nullopt;
  HostPort address = FlagOrExit("http_listen", ParseHostPort(flag));
  if (address.port == 0) {
    ExitWithUsageError("--http_listen: needs a port other than 0; an empty value turns it off");
  }
  security::CheckListenOrExit("http_listen", address);
  return address;
}

std::unique_ptr<Server> ServeOrExit(const std::optional<HostPort>& address,
                                    metrics::Literal program, const Monitored& monitored,
                                    std::function<size_t()> redis_clients, Routes routes) {
  if (!address) return nullptr;
  const auto metrics = [program, &monitored,
                        redis_clients = std::move(redis_clients)](const Request&) {
    metrics::Page page(program);
    page.Gauge("thermos_ready", "1 if /readyz succeeds.", monitored.CheckReady().ok());
    page.Gauge("thermos_redis_clients", "Connections to the Redis port.", redis_clients());
    monitored.WriteMetrics(page);
    return Response{.body = page.Text(), .content_type = metrics::Page::kContentType};
  };
  routes["/healthz"] = {[&monitored](const Request&) { return Verdict(monitored.CheckLive()); }};
  routes["/readyz"] = {[&monitored](const Request&) { return Verdict(monitored.CheckReady()); }};
  routes["/metrics"] = {.answer = metrics, .may_block = true};
  return FlagOrExit("http_listen", Server::Start(*address, std::move(routes),
                                                 security::ThisServer().identity.certificates));
}

}  // namespace thermos::http

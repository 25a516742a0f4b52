#include "master/console/routes.h"

#include <optional>
#include <string>
#include <utility>

#include "master/console/page_files.h"

namespace thermos::console {
namespace {

// However many pages are open, the master and the servers are asked only this often.
constexpr Duration kReuseDocumentFor = std::chrono::milliseconds(500);

// The page loads only its own files, and cannot turn a string into markup or code.
constexpr char kContentSecurityPolicy[] =
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'; trusted-types 'none'";

http::Response Serve(std::string body, const char* content_type) {
  return {.body = std::move(body),
          .content_type = content_type,
          .headers = {{"Content-Security-Policy", kContentSecurityPolicy},
                      {"Cross-Origin-Resource-Policy", "same-origin"},
                      {"X-Content-Type-Options", "nosniff"}}};
}

const char* ContentTypeOf(std::string_view name) {
  if (name.ends_with(".html")) return "text/html; charset=utf-8";
  if (name.ends_with(".css")) return "text/css; charset=utf-8";
  if (name.ends_with(".js")) return "text/javascript; charset=utf-8";
  return "image/svg+xml";
}

using Refuse = decltype(http::Route::refuse);

http::Route FileRoute(Refuse refuse, std::string_view name, std::string_view content) {
  return {
      .answer =
          [=](const http::Request&) { return Serve(std::string(content), ContentTypeOf(name)); },
      .refuse = std::move(refuse)};
}

http::Route DocumentRoute(Refuse refuse, const Clock& clock, std::function<std::string()> make) {
  auto answer = [&clock, make = std::move(make), document = std::string(),
                 stale_at = Instant()](const http::Request&) mutable {
    if (clock.Now() >= stale_at) {
      document = make();
      stale_at = clock.Now() + kReuseDocumentFor;
    }
    return Serve(document, "application/json");
  };
  return {.answer = std::move(answer), .may_block = true, .refuse = std::move(refuse)};
}

}  // namespace

http::Routes MakeRoutes(const AccessPolicy& policy, const Clock& clock, const History& history,
                        Sources sources) {
  using security::Role;
  const auto guard = [&policy](auto refuse, auto... role) -> Refuse {
    return [=](const http::Request& request) { return refuse(policy, request, role...); };
  };
  http::Routes routes;
  for (const auto& [name, content] : PageFiles()) {
    const std::string path = name == "index.html" ? "/" : "/console/" + std::string(name);
    routes[path] = FileRoute(guard(RefusePage), name, content);
  }
  routes["/console/overview.json"] =
      DocumentRoute(guard(RefuseData, Role::kRead), clock,
                    [&clock, &history, read = std::move(sources.overview)] {
                      const Overview overview = read();
                      return OverviewJson(overview, history, clock.Now());
                    });
  routes["/console/hotkeys.json"] =
      DocumentRoute(guard(RefuseUsersData, Role::kRead), clock,
                    [read = std::move(sources.hot_keys)] { return HotKeysJson(read()); });
  routes["/console/slowlog.json"] =
      DocumentRoute(guard(RefuseUsersData, Role::kAdmin), clock,
                    [read = std::move(sources.slow_log)] { return SlowLogJson(read()); });
  return routes;
}

}  // namespace thermos::console

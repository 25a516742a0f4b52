#include "master/console/access.h"

#include <arpa/inet.h>

#include <algorithm>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"

namespace thermos::console {
namespace {

using http::Response;

// The Host header leaves out port 80.
absl::StatusOr<HostPort> AddressAskedFor(const http::Request& request) {
  const absl::StatusOr<HostPort> address = ParseHostPort(request.host);
  return address.ok() ? address : ParseHostPort(request.host + ":80");
}

// Another site can point its own name at this master (DNS rebinding), and a browser then lets that
// site read the answers. Tokens and TLS each prevent it. Without them, only the Host header tells.
bool MayBeAnotherSite(const AccessPolicy& policy, const http::Request& request) {
  if (policy.tls || policy.tokens != nullptr) return false;
  const absl::StatusOr<HostPort> address = AddressAskedFor(request);
  if (!address.ok()) return true;
  in6_addr ip{};
  const auto is_ip = [&](int family) { return inet_pton(family, address->host.c_str(), &ip) == 1; };
  const auto is = [&](const std::string& own) {
    return absl::EqualsIgnoreCase(address->host, own);
  };
  return !is_ip(AF_INET) && !is_ip(AF_INET6) && !is("localhost") &&
         std::ranges::none_of(policy.own_hosts, is);
}

// A socket on :: sees an IPv4 client at a mapped address.
bool IsLoopbackIp(const std::string& ip) {
  return ip == "::1" || ip.starts_with("127.") || ip.starts_with("::ffff:127.");
}

Response WrongHost() {
  return {403,
          "without tokens or TLS, open the console at an IP address, at localhost, or at the name "
          "in --http_listen or --advertise_host\n"};
}

Response NeedsTls() { return {403, "TLS is on, so the console is served only at https://\n"}; }

Response NeedsToken(absl::string_view why) {
  return {
      .status = 401, .body = absl::StrCat(why, "\n"), .headers = {{"WWW-Authenticate", "Bearer"}}};
}

}  // namespace

std::optional<Response> RefusePage(const AccessPolicy& policy, const http::Request& request) {
  if (MayBeAnotherSite(policy, request)) return WrongHost();
  if (!policy.tls || request.secure) return std::nullopt;
  Response refusal = NeedsTls();
  if (const absl::StatusOr<HostPort> address = AddressAskedFor(request); address.ok()) {
    refusal.status = 307;
    refusal.headers["Location"] = "https://" + address->ToString() + "/";
  }
  return refusal;
}

std::optional<Response> RefuseData(const AccessPolicy& policy, const http::Request& request,
                                   security::Role needed) {
  if (MayBeAnotherSite(policy, request)) return WrongHost();
  if (policy.tls && !request.secure) return NeedsTls();
  if (policy.tokens == nullptr) return std::nullopt;

  constexpr absl::string_view kScheme = "Bearer ";
  if (!absl::StartsWithIgnoreCase(request.authorization, kScheme)) {
    return NeedsToken("this needs the header Authorization: Bearer TOKEN");
  }
  const std::string token(absl::StripAsciiWhitespace(request.authorization.substr(kScheme.size())));
  // Under TLS the peers' token counts only with a certificate, and this port asks for none.
  const auto grant = policy.tokens->Admit(token, /*may_be_peer=*/!policy.tls);
  if (!grant.ok()) return NeedsToken(grant.status().message());
  const security::Role held = (*grant)->role();
  if (held >= needed) return std::nullopt;
  return Response{403, security::ExplainDenial("this", needed, held) + "\n"};
}

std::optional<Response> RefuseUsersData(const AccessPolicy& policy, const http::Request& request,
                                        security::Role needed) {
  if (policy.tokens == nullptr && !IsLoopbackIp(request.client)) {
    return Response{403, "without --tokens_file, this is shown only to callers on loopback\n"};
  }
  return RefuseData(policy, request, needed);
}

}  // namespace thermos::console

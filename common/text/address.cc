#include "common/text/address.h"

#include <arpa/inet.h>

#include <algorithm>
#include <charconv>

#include "absl/strings/ascii.h"
#include "absl/strings/str_split.h"
#include "common/base/quote.h"

namespace thermos {
namespace {

constexpr size_t kMaxHostNameLength = 253;  // The limit of DNS.

bool IsIpAddress(int family, const std::string& host) {
  in6_addr address{};
  return inet_pton(family, host.c_str(), &address) == 1;
}

bool IsHost(const std::string& host) {
  if (host.empty() || host.size() > kMaxHostNameLength) return false;
  const auto allowed = [](char c) {
    return absl::ascii_isalnum(c) || c == '-' || c == '_' || c == '.' || c == ':';
  };
  if (!std::all_of(host.begin(), host.end(), allowed)) return false;
  if (host.find(':') != std::string::npos) return IsIpAddress(AF_INET6, host);
  if (host.find_first_not_of("0123456789.") == std::string::npos) return IsIpAddress(AF_INET, host);
  return true;
}

absl::Status Invalid(std::string_view text, std::string_view fault) {
  return absl::InvalidArgumentError(Quote(text) + " " + std::string(fault));
}

}  // namespace

std::string HostPort::ToString() const {
  const bool ipv6 = host.find(':') != std::string::npos;
  return (ipv6 ? "[" + host + "]" : host) + ":" + std::to_string(port);
}

bool HostPort::IsWildcard() const {
  in6_addr address{};
  if (inet_pton(AF_INET6, host.c_str(), &address) == 1) return IN6_IS_ADDR_UNSPECIFIED(&address);
  return host == "0.0.0.0";
}

absl::StatusOr<std::string> ParseHost(std::string_view text) {
  const bool bracketed = text.starts_with('[') && text.ends_with(']');
  std::string host(bracketed ? text.substr(1, text.size() - 2) : text);
  if (!IsHost(host)) return Invalid(text, "is not a host name or an IP address");
  return host;
}

absl::StatusOr<HostPort> ParseHostPort(std::string_view text) {
  const size_t colon = text.rfind(':');
  if (colon == std::string_view::npos || colon == 0 || text.ends_with(']') ||
      (text.find(':') != colon && !text.starts_with('['))) {
    return Invalid(text, "is not host:port, such as 127.0.0.1:7400 or [::1]:7400");
  }
  absl::StatusOr<std::string> host = ParseHost(text.substr(0, colon));
  if (!host.ok()) return host.status();

  uint16_t port = 0;
  const char* end = text.data() + text.size();
  const auto [stop, error] = std::from_chars(text.data() + colon + 1, end, port);
  if (error != std::errc() || stop != end) return Invalid(text, "needs a port from 0 to 65535");
  return HostPort{*std::move(host), port};
}

absl::StatusOr<std::vector<std::string>> ParseAddressList(std::string_view text) {
  const std::vector<std::string> items = absl::StrSplit(std::string(text), ',');
  std::vector<std::string> addresses;
  for (std::string item : items) {
    absl::StripAsciiWhitespace(&item);
    const absl::StatusOr<HostPort> address = ParseHostPort(item);
    if (!address.ok()) return address.status();
    if (address->port == 0) return Invalid(item, "has port 0, on which nothing can listen");
    addresses.push_back(address->ToString());
  }
  return addresses;
}

absl::StatusOr<HostPort> AdvertisedAddress(const HostPort& listen,
                                           std::string_view advertise_host) {
  absl::StatusOr<std::string> host =
      ParseHost(advertise_host.empty() ? std::string_view(listen.host) : advertise_host);
  if (!host.ok()) return host.status();
  HostPort advertised{*std::move(host), listen.port};
  if (advertised.IsWildcard()) {
    return Invalid(advertised.host,
                   "is no address that others can connect to: set --advertise_host to this "
                   "machine's name or IP address");
  }
  return advertised;
}

}  // namespace thermos

// Network addresses as people write them.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"

namespace thermos {

struct HostPort {
  std::string host;  // A name, or an IP address without brackets.
  uint16_t port = 0;

  // host:port, or [host]:port for IPv6.
  std::string ToString() const;
  // 0.0.0.0 or ::, which can be listened on but not connected to.
  bool IsWildcard() const;

  bool operator==(const HostPort&) const = default;
};

// Reads a name or an IP address, the latter with or without brackets.
absl::StatusOr<std::string> ParseHost(std::string_view text);

// Reads host:port or [IPv6]:port. Port 0 passes: to a listener it means any free port.
absl::StatusOr<HostPort> ParseHostPort(std::string_view text);

// Reads one or more addresses to connect to, separated by commas.
absl::StatusOr<std::vector<std::string>> ParseAddressList(std::string_view text);

// Where others reach a server that listens on `listen`: its port, on `advertise_host` unless that
// is empty. A wildcard needs one.
absl::StatusOr<HostPort> AdvertisedAddress(const HostPort& listen, std::string_view advertise_host);

}  // namespace thermos

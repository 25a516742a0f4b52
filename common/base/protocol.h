// The version of what cacheservers and masters say to each other.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace thermos {

// Raise it with any change that an older program would misread. Version 0.1.0 states none, which
// reads as 0.
inline constexpr uint32_t kProtocol = 4;

// Tells an operator that two programs cannot work together, and what to do.
inline std::string ExplainProtocols(std::string_view one, uint32_t its_protocol,
                                    std::string_view other, uint32_t other_protocol) {
  return std::string(one) + " speaks protocol " + std::to_string(its_protocol) + " and " +
         std::string(other) + " protocol " + std::to_string(other_protocol) +
         ": run one version everywhere, as docs/changelog.md describes under Upgrading";
}

}  // namespace thermos

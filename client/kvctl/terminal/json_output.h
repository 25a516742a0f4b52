#pragma once

#include <nlohmann/json.hpp>

#include "absl/status/status.h"
#include "client/kvctl/files/files.h"

namespace thermos::kvctl {

using Json = nlohmann::ordered_json;

inline constexpr int kJsonOnOneLine = -1;

// In ASCII, which is safe on a terminal.
inline absl::Status PrintJson(const Json& json, int indent = 2) {
  return Print(json.dump(indent, ' ', /*ensure_ascii=*/true, Json::error_handler_t::replace) +
               "\n");
}

}  // namespace thermos::kvctl

#pragma once

#include <nlohmann/json.hpp>

#include "absl/status/status.h"
#include "client/kvctl/files.h"

namespace thermos::kvctl {

using Json = nlohmann::ordered_json;

// Indented, and in ASCII, which is safe on a terminal.
inline absl::Status PrintJson(const Json& json) {
  return Print(json.dump(2, ' ', /*ensure_ascii=*/true, Json::error_handler_t::replace) + "\n");
}

}  // namespace thermos::kvctl

#pragma once

#include <string_view>

#include "absl/status/status.h"
#include "common/base/quote.h"

namespace thermos::kvctl {

// Gives the exit status 1.
inline absl::Status NoSuchKey(std::string_view key) {
  return absl::NotFoundError("no such key: " + Quote(key));
}

}  // namespace thermos::kvctl

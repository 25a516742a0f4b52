// What a client subscribes to.
#pragma once

#include <compare>
#include <cstdint>
#include <string>

#include "common/base/limits.h"

namespace thermos {

// Each message is matched against every pattern, at worst byte against byte.
inline constexpr size_t kMaxPatternBytes = kKiB;

struct Topic {
  enum class Kind : uint8_t { kChannel, kPattern, kShardChannel };
  static constexpr size_t kKinds = 3;

  // About what one subscription takes, on its own server and on each cacheserver.
  size_t held_bytes() const { return 2 * name.size() + 256; }

  auto operator<=>(const Topic&) const = default;

  Kind kind = Kind::kChannel;
  std::string name;
};

}  // namespace thermos

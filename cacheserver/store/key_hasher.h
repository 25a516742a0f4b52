// The hash by which a store finds and orders its keys.
#pragma once

#include <array>
#include <cstdint>

#include "common/kv/key.h"

namespace thermos {

enum class KeyHash : uint64_t {};

// XXH3 with a secret made from a seed. Equal seeds give equal hashes on every server.
class KeyHasher {
 public:
  explicit KeyHasher(uint64_t seed);
  KeyHash operator()(Key key) const;

 private:
  std::array<uint64_t, 24> secret_;  // As long as XXH3's own.
};

}  // namespace thermos

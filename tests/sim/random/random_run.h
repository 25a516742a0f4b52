// One seed's run: make a cluster, hurt it under load, heal it, and check all that happened.
#pragma once

#include <cstdint>
#include <ostream>

namespace thermos {

enum class Damage {
  kTolerable,  // Crashes never exceed what the map and the disks cover, so nothing may be lost.
  kAny,        // The loss policy is on. Keys may be lost, but the cluster must heal.
};

// Returns only if all is well. Otherwise the process ends, and says how to replay the seed.
// `trace` may be null.
void RunSeed(uint64_t seed, std::ostream* trace, Damage damage = Damage::kTolerable);

}  // namespace thermos

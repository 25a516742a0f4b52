// All that a script can change outside its own values. Each run starts with a new one.
#pragma once

#include <cstdint>
#include <random>

#include "cacheserver/scripting/json.h"

namespace thermos::scripting {

class Host;

// The generator of lrand48, which Redis uses.
using Rand48 = std::linear_congruential_engine<uint64_t, 0x5DEECE66D, 11, uint64_t{1} << 48>;
inline Rand48 SeededRand48(uint32_t seed) { return Rand48((uint64_t{seed} << 16) | 0x330E); }

struct RunState {
  Host* host = nullptr;
  bool uses_resp3 = false;  // By redis.setresp.
  Rand48 random = SeededRand48(0);
  JsonSettings json;
  // tostring numbers tables and functions, since their addresses differ from run to run.
  int named_objects = 0;
};

}  // namespace thermos::scripting

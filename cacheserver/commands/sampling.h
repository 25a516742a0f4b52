// What the commands that choose elements at random have in common. Every element is as likely.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>
#include <vector>

#include "cacheserver/commands/key_call.h"

namespace thermos::redis {

// Draws `count` different ranks below `size`, in random order. `count` must be less than `size`.
std::vector<size_t> DrawDistinct(Buffer& buffer, size_t size, size_t count);

struct Sampling {
  std::optional<int64_t> count;  // If it is negative, elements may repeat.
  bool with_values = false;
};
// Reads the words after the key. `option` asks for values; a set has none. Nothing after an error.
std::optional<Sampling> ReadSampling(const KeyCall& call, std::string_view option = {});

// `write` writes the elements of `count` ranks, starting at `first`.
void ReplyWithSample(const KeyCall& call, const Sampling& sampling, size_t size,
                     absl::FunctionRef<void(size_t first, size_t count)> write);

}  // namespace thermos::redis

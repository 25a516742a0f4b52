// What HSCAN, SSCAN and ZSCAN have in common.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "cacheserver/commands/key_call.h"

namespace thermos::redis {

// A step of matching costs about as much as copying this.
inline constexpr size_t kWorkPerMatchingStep = 16;

// Matches a glob, and charges the buffer for the work.
bool Matches(std::string_view pattern, std::string_view text, Buffer& buffer);

// Nothing if it has written the error.
std::optional<uint64_t> ReadCursor(const KeyCall& call);

// `read_leaf` works like Tree::Scan. It calls `is_wanted` with each element's name, and if that
// returns true, writes `words` bulk strings. An absent collection's options are not looked at.
using NameFilter = absl::FunctionRef<bool(std::string_view name)>;
void ReplyWithScan(const KeyCall& call, uint64_t cursor, bool exists, size_t words,
                   absl::FunctionRef<uint64_t(uint64_t cursor, NameFilter is_wanted)> read_leaf);

}  // namespace thermos::redis

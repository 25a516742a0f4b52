// Reading the arguments that several commands have. A function that gives nothing has written the
// error to `out`.
#pragma once

#include <algorithm>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "common/base/clock.h"
#include "common/kv/key.h"
#include "common/map/slot.h"
#include "common/redis/syntax/codec.h"

namespace thermos::redis {

// Whether `word` is `lower_case`, written in any case.
inline bool IsWord(std::string_view word, std::string_view lower_case) {
  return std::ranges::equal(word, lower_case, [](char c, char lower) {
    return (c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : c) == lower;
  });
}

// An error message repeats at most this much of a client's word.
inline constexpr size_t kMaxEchoBytes = 128;
std::string Echo(std::string_view word, size_t limit = kMaxEchoBytes);

std::optional<int64_t> ReadInteger(std::string_view word, ReplyWriter& out);
std::optional<Space> ParseDatabase(std::string_view word);  // It writes no error.
std::optional<Space> ReadDatabase(std::string_view word, ReplyWriter& out);
std::optional<Slot> ReadSlot(std::string_view word, ReplyWriter& out);

struct ScanRequest {
  ScanCursor cursor;
  size_t count = 10;
  std::string_view pattern = "*";
  std::optional<std::string_view> type;
};
std::optional<ScanRequest> ReadScanRequest(Args args, ReplyWriter& out);
// The words after the cursor. Only a scan of keys `has_types`.
bool ReadScanOptions(Args words, bool has_types, ScanRequest& request, ReplyWriter& out);

// How long a WAIT may take.
std::optional<Duration> ReadWaitRequest(Args args, ReplyWriter& out);

}  // namespace thermos::redis

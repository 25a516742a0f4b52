// Keys and values as JSON Lines.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "common/base/clock.h"
#include "common/base/limits.h"

namespace thermos::kvctl {

struct Record {
  std::string key;
  std::string value;
  uint64_t ttl_ms = 0;  // 0 for no expiry.
  bool pinned = false;
  UnixMillis expires_at_ms = 0;  // Unless it is 0, it counts in place of `ttl_ms`.

  bool operator==(const Record&) const = default;
};

// The largest record with every byte written as \u00XX, and room for the rest of its line.
inline constexpr size_t kMaxRecordLineBytes = 6 * (kMaxKeyBytes + kMaxValueBytes) + kKiB;

// Reads one line. Fails with INVALID_ARGUMENT and the cause, also for a record past a limit.
absl::StatusOr<Record> ParseRecord(std::string_view line);

struct RecordStyle {
  bool with_value = true;
  bool ascii = false;  // Escapes all other characters, as a terminal needs.
};

// One line, with its newline.
std::string FormatRecord(Record record, RecordStyle style = {});

}  // namespace thermos::kvctl

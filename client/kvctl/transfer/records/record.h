// Keys and values as JSON Lines.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "common/base/clock.h"
#include "common/base/limits.h"
#include "thermos/v1/kv.pb.h"

namespace thermos::kvctl {

// A key with its string, with its collection, or with one part of that.
struct Record {
  bool is_string() const { return elements.type() == v1::Elements::STRING; }
  bool is_part() const { return elements.continues() || elements.has_more(); }

  std::string key;
  std::string value;
  uint64_t ttl_ms = 0;  // 0 for no expiry.
  bool pinned = false;
  UnixMillis expires_at_ms = 0;  // Unless it is 0, it counts in place of `ttl_ms`.
  uint32_t database = 0;
  v1::Elements elements;
  uint64_t part = 0;  // Counted from 1. It is 0 for a whole key, and in a snapshot.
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

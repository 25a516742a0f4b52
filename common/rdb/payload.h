// One value, as DUMP gives it and RESTORE takes it.
#pragma once

#include <cstddef>
#include <string>
#include <string_view>

#include "absl/status/status.h"
#include "common/rdb/part_cutter.h"

namespace thermos::rdb {

// The version and the checksum.
inline constexpr size_t kPayloadTrailerBytes = 10;

// Appends the trailer to a type and a value.
void SealPayload(std::string& payload);

// Fails with INVALID_ARGUMENT, the offset and the cause, unless the version and the checksum fit.
absl::Status CheckPayloadTrailer(std::string_view payload);

// Takes a payload whose trailer is good, and inflates no more than `max_bytes` of it. A fault is
// INVALID_ARGUMENT with the offset and the cause, and a value that Thermos cannot hold is
// UNIMPLEMENTED. The sink may have got some of the value by then.
absl::Status ReadPayload(std::string_view payload, size_t max_bytes, ValueSink& sink);

}  // namespace thermos::rdb

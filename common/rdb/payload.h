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
void AppendPayloadTrailer(std::string& payload);

// Fails with INVALID_ARGUMENT, the offset and the cause, unless the version and the checksum fit.
absl::Status CheckPayloadTrailer(std::string_view payload);

// Reads a payload that has passed CheckPayloadTrailer, and decompresses at most `max_bytes` of it.
// A damaged payload fails with INVALID_ARGUMENT, the offset and the cause. A value that Thermos
// cannot hold fails with UNIMPLEMENTED. In both cases the sink may have got some of the value.
absl::Status ReadPayload(std::string_view payload, size_t max_bytes, ValueSink& sink);

}  // namespace thermos::rdb

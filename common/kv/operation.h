// What servers and clients must agree on about an operation.
#pragma once

#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "common/base/ids.h"
#include "common/kv/wire.h"
#include "thermos/v1/kv.pb.h"

namespace thermos {

// Fails with INVALID_ARGUMENT, naming the limit or the fault.
absl::Status Validate(const OperationView& operation);
inline absl::Status Validate(const v1::Operation& operation) { return Validate(ViewOf(operation)); }
// Checks only the number of operations, and not the operations themselves.
absl::Status ValidateSize(const v1::BatchRequest& batch);
absl::Status TooManyOperations();
absl::Status ValidateValueSize(size_t bytes);
absl::Status ValidateDatabase(uint64_t number);

// Empty for a scan.
std::string_view KeyOf(const v1::Operation& operation);

// The slot of a valid operation's key, or of a scan's cursor.
Slot SlotOf(const v1::Operation& operation);

bool IsWrite(const v1::Operation& operation);

v1::Result ErrorResult(v1::Error::Code code, std::string_view message);

// The same error for each of `count` operations.
v1::BatchResponse ErrorResponse(int count, v1::Error::Code code, std::string_view message);

// The status that kv.proto gives for the error's code.
absl::Status StatusOf(const v1::Error& error);
// The gRPC trailers that carry an error's code and its `moved_to` beside the status.
inline constexpr char kErrorTrailer[] = "thermos-error";
inline constexpr char kMovedToTrailer[] = "thermos-moved-to";
std::vector<std::pair<std::string, std::string>> TrailersOf(const v1::Error& error);

}  // namespace thermos

#include "common/kv/operation.h"

#include "absl/strings/str_cat.h"
#include "common/base/limits.h"
#include "common/map/slot.h"

namespace thermos {
namespace {

absl::Status PastLimit(std::string_view what, uint64_t actual, uint64_t limit,
                       std::string_view unit) {
  return absl::InvalidArgumentError(absl::StrCat(
      std::string(what), " is ", actual, ", over the limit of ", limit, " ", std::string(unit)));
}

absl::Status KeyTooLong(std::string_view what, size_t size) {
  return PastLimit(what, size, kMaxKeyBytes, absl::StrCat("bytes (", kMaxKeyBytes / kKiB, " KiB)"));
}

absl::Status ValidateValue(std::string_view what, size_t size) {
  if (size <= kMaxValueBytes) return absl::OkStatus();
  return PastLimit(what, size, kMaxValueBytes,
                   absl::StrCat("bytes (", kMaxValueBytes / kMiB, " MiB)"));
}

absl::Status ValidateTtl(uint64_t ttl_ms) {
  if (ttl_ms <= kMaxTtlMillis) return absl::OkStatus();
  return PastLimit("ttl_ms", ttl_ms, kMaxTtlMillis, "milliseconds");
}

absl::Status ValidatePut(const OperationView& put) {
  if (put.condition != v1::PutRequest::ALWAYS &&
      !v1::PutRequest::Condition_IsValid(put.condition)) {
    return absl::InvalidArgumentError(absl::StrCat("condition ", put.condition, " is unknown"));
  }
  if (put.condition != v1::PutRequest::IF_EQUAL && !put.expected_value.empty()) {
    return absl::InvalidArgumentError("expected_value needs the condition IF_EQUAL");
  }
  if (put.elements && (!put.value.empty() || put.keep_ttl)) {
    return absl::InvalidArgumentError("a put with elements can have neither a value nor keep_ttl");
  }
  if (put.number < 0) return absl::InvalidArgumentError("expires_at_ms is negative");
  if (put.value.size() > kMaxValueBytes) return ValidateValueSize(put.value.size());
  if (put.expected_value.size() > kMaxValueBytes) {
    return ValidateValue("the expected value's size", put.expected_value.size());
  }
  return ValidateTtl(put.ttl_ms);
}

absl::Status ValidateScan(const OperationView& scan) {
  if (!ScanCursor::IsValid(scan.number)) {
    return absl::InvalidArgumentError("the cursor is neither 0 nor a page's next_cursor");
  }
  if (scan.limit > kMaxScanLimit) {
    return PastLimit("the page's size", scan.limit, kMaxScanLimit, "keys");
  }
  if (scan.value.size() > kMaxKeyBytes) return KeyTooLong("the prefix's size", scan.value.size());
  return absl::OkStatus();
}

absl::StatusCode StatusCodeOf(v1::Error::Code code) {
  switch (code) {
    case v1::Error::INVALID_ARGUMENT:
      return absl::StatusCode::kInvalidArgument;
    case v1::Error::MOVED:
    case v1::Error::WRONG_CLUSTER:
    case v1::Error::WRONG_TYPE:
      return absl::StatusCode::kFailedPrecondition;
    case v1::Error::TRY_LATER:
    case v1::Error::CLUSTER_DOWN:
      return absl::StatusCode::kAborted;
    case v1::Error::NOT_AN_INTEGER:
      return absl::StatusCode::kOutOfRange;
    case v1::Error::OUT_OF_MEMORY:
    case v1::Error::DISK_FAILURE:
      return absl::StatusCode::kResourceExhausted;
    case v1::Error::PERMISSION_DENIED:
      return absl::StatusCode::kPermissionDenied;
    default:
      return absl::StatusCode::kUnknown;
  }
}

}  // namespace

absl::Status ValidateDatabase(uint64_t number) {
  if (number < kDatabases) return absl::OkStatus();
  return absl::InvalidArgumentError(
      absl::StrCat("there is no database ", number, ": the last is ", kDatabases - 1));
}

absl::Status Validate(const OperationView& operation) {
  if (operation.database >= kDatabases) return ValidateDatabase(operation.database);
  if (operation.key.size() > kMaxKeyBytes)
    return KeyTooLong("the key's size", operation.key.size());
  switch (operation.kind) {
    case v1::Operation::kPut:
      return ValidatePut(operation);
    case v1::Operation::kDelete:
      if (operation.condition == v1::PutRequest::ALWAYS && !operation.expected_value.empty()) {
        return absl::InvalidArgumentError("expected_value needs if_equal");
      }
      return ValidateValue("the expected value's size", operation.expected_value.size());
    case v1::Operation::kIncrement:
    case v1::Operation::kExpire:
      return ValidateTtl(operation.ttl_ms);
    case v1::Operation::kScan:
      return ValidateScan(operation);
    case v1::Operation::KIND_NOT_SET:
      return absl::InvalidArgumentError("the operation is empty, or of an unknown kind");
    default:
      return absl::OkStatus();
  }
}

absl::Status ValidateSize(const v1::BatchRequest& batch) {
  return std::cmp_greater(batch.operations_size(), kMaxBatchOperations) ? TooManyOperations()
                                                                        : absl::OkStatus();
}

absl::Status TooManyOperations() {
  return absl::InvalidArgumentError(
      absl::StrCat("the batch's size is over the limit of ", kMaxBatchOperations, " operations"));
}

absl::Status ValidateValueSize(size_t bytes) { return ValidateValue("the value's size", bytes); }

std::string_view KeyOf(const v1::Operation& operation) { return ViewOf(operation).key; }

Slot SlotOf(const v1::Operation& operation) {
  if (operation.has_scan()) return ScanCursor::Unpack(operation.scan().cursor()).slot;
  return SlotOf(KeyOf(operation));
}

bool IsWrite(const v1::Operation& operation) {
  return !operation.has_get() && !operation.has_scan();
}

v1::Result ErrorResult(v1::Error::Code code, std::string_view message) {
  v1::Result result;
  result.mutable_error()->set_code(code);
  result.mutable_error()->set_message(std::string(message));
  return result;
}

v1::BatchResponse ErrorResponse(int count, v1::Error::Code code, std::string_view message) {
  v1::BatchResponse response;
  for (int i = 0; i < count; ++i) *response.add_results() = ErrorResult(code, message);
  return response;
}

absl::Status StatusOf(const v1::Error& error) {
  return {StatusCodeOf(error.code()), error.message()};
}

std::vector<std::pair<std::string, std::string>> TrailersOf(const v1::Error& error) {
  std::vector<std::pair<std::string, std::string>> trailers;
  trailers.emplace_back(kErrorTrailer, v1::Error::Code_Name(error.code()));
  if (!error.moved_to().empty()) trailers.emplace_back(kMovedToTrailer, error.moved_to());
  return trailers;
}

}  // namespace thermos

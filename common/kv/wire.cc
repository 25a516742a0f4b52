#include "common/kv/wire.h"

#include <google/protobuf/io/coded_stream.h>
#include <google/protobuf/wire_format_lite.h>

#include "common/base/varint.h"

namespace thermos {
namespace {

using google::protobuf::io::CodedOutputStream;
using Kind = v1::Operation::KindCase;

inline bool TakeNumber(std::string_view& bytes, uint64_t& number) {
  const std::optional<uint64_t> taken = TakeVarint(bytes);
  number = taken.value_or(0);
  return taken.has_value();
}

// The numbers of the fields are those of kv.proto.
void ReadText(const WireField& field, OperationView& operation) {
  const bool is_put = operation.kind == Kind::kPut;
  if (operation.kind == Kind::kScan) {
    if (field.number == v1::ScanRequest::kPrefixFieldNumber) operation.value = field.bytes;
  } else if (field.number == v1::GetRequest::kKeyFieldNumber) {
    operation.key = field.bytes;
  } else if (is_put && field.number == v1::PutRequest::kValueFieldNumber) {
    operation.value = field.bytes;
  } else if (is_put && field.number == v1::PutRequest::kElementsFieldNumber) {
    operation.elements = field.bytes;
  } else if ((is_put && field.number == v1::PutRequest::kExpectedValueFieldNumber) ||
             (operation.kind == Kind::kDelete &&
              field.number == v1::DeleteRequest::kExpectedValueFieldNumber)) {
    operation.expected_value = field.bytes;
  }
}

constexpr uint64_t FieldOf(Kind kind, uint32_t number) { return uint64_t{number} << 8 | kind; }

int DeleteCondition(bool if_equal) {
  return if_equal ? v1::PutRequest::IF_EQUAL : v1::PutRequest::ALWAYS;
}

void ReadNumber(const WireField& field, OperationView& operation) {
  // The field `database` has the same number in every kind of request.
  if (field.number == v1::GetRequest::kDatabaseFieldNumber)
    operation.database = static_cast<uint32_t>(field.varint);
  switch (FieldOf(operation.kind, field.number)) {
    case FieldOf(Kind::kGet, v1::GetRequest::kAllowBackupFieldNumber):
    case FieldOf(Kind::kPut, v1::PutRequest::kPinFieldNumber):
    case FieldOf(Kind::kPin, v1::PinRequest::kUnpinFieldNumber):
    case FieldOf(Kind::kScan, v1::ScanRequest::kKeysOnlyFieldNumber):
      operation.flag = field.varint != 0;
      break;
    case FieldOf(Kind::kPut, v1::PutRequest::kTtlMsFieldNumber):
    case FieldOf(Kind::kIncrement, v1::IncrementRequest::kTtlMsFieldNumber):
    case FieldOf(Kind::kExpire, v1::ExpireRequest::kTtlMsFieldNumber):
      operation.ttl_ms = field.varint;
      break;
    case FieldOf(Kind::kPut, v1::PutRequest::kConditionFieldNumber):
      operation.condition = static_cast<int>(field.varint);
      break;
    case FieldOf(Kind::kDelete, v1::DeleteRequest::kIfEqualFieldNumber):
      operation.condition = DeleteCondition(field.varint != 0);
      break;
    case FieldOf(Kind::kPut, v1::PutRequest::kKeepTtlFieldNumber):
      operation.keep_ttl = field.varint != 0;
      break;
    case FieldOf(Kind::kPut, v1::PutRequest::kExpiresAtMsFieldNumber):
    case FieldOf(Kind::kScan, v1::ScanRequest::kCursorFieldNumber):
      operation.number = static_cast<int64_t>(field.varint);
      break;
    case FieldOf(Kind::kIncrement, v1::IncrementRequest::kDeltaFieldNumber):
      operation.number = google::protobuf::internal::WireFormatLite::ZigZagDecode64(field.varint);
      break;
    case FieldOf(Kind::kScan, v1::ScanRequest::kSizesFieldNumber):
      operation.sizes = field.varint != 0;
      break;
    case FieldOf(Kind::kScan, v1::ScanRequest::kLimitFieldNumber):
      operation.limit = static_cast<uint32_t>(field.varint);
      break;
    default:
      break;
  }
}

// All fields that are written here have numbers below 16, and so tags of one byte.
size_t FieldBytes(uint64_t number) { return 1 + CodedOutputStream::VarintSize64(number); }

uint8_t* WriteField(uint32_t field, WireField::Type type, uint64_t number, uint8_t* out) {
  *out = field << 3 | type;
  return CodedOutputStream::WriteVarint64ToArray(number, out + 1);
}

// Appends a result with room for `bytes`, and returns that room.
uint8_t* OpenResult(size_t bytes, ByteBuffer& response) {
  auto* const start = reinterpret_cast<uint8_t*>(response.Reserve(FieldBytes(bytes) + bytes));
  response.Commit(FieldBytes(bytes) + bytes);
  return WriteField(v1::BatchResponse::kResultsFieldNumber, WireField::kBytes, bytes, start);
}

// Appends a result that holds a response of `bytes`, and returns the room for that. A kind has the
// same field number in Operation and in Result.
uint8_t* OpenResponse(Kind kind, size_t bytes, ByteBuffer& response) {
  return WriteField(kind, WireField::kBytes, bytes,
                    OpenResult(FieldBytes(bytes) + bytes, response));
}

}  // namespace

bool TakeField(std::string_view& message, WireField& field) {
  uint64_t tag = 0;
  if (!TakeNumber(message, tag) || tag < 8 || tag > UINT32_MAX) return false;
  field.number = tag >> 3;
  field.type = static_cast<WireField::Type>(tag & 7);
  if (field.type == WireField::kVarint) return TakeNumber(message, field.varint);
  uint64_t size = field.type == WireField::kFixed64 ? 8 : 4;
  const bool fixed = field.type == WireField::kFixed64 || field.type == WireField::kFixed32;
  if (!fixed && (field.type != WireField::kBytes || !TakeNumber(message, size))) return false;
  if (size > message.size()) return false;
  field.bytes = message.substr(0, size);
  message.remove_prefix(size);
  return true;
}

bool ParseOperation(std::string_view encoded, OperationView& operation) {
  for (WireField field; !encoded.empty();) {
    if (!TakeField(encoded, field)) return false;
    if (field.type != WireField::kBytes || field.number > Kind::kPin) continue;
    if (!ParseRequest(static_cast<Kind>(field.number), field.bytes, operation)) return false;
  }
  return true;
}

// As in Protobuf, a second request of the same kind adds to the first, and another replaces it.
bool ParseRequest(Kind kind, std::string_view encoded, OperationView& operation) {
  if (operation.kind != kind && operation.kind != Kind::KIND_NOT_SET) operation = {};
  operation.kind = kind;
  for (WireField field; !encoded.empty();) {
    if (!TakeField(encoded, field)) return false;
    if (field.type == WireField::kBytes) ReadText(field, operation);
    if (field.type == WireField::kVarint) ReadNumber(field, operation);
  }
  return true;
}

OperationView ViewOf(const v1::Operation& operation) {
  const Kind kind = operation.kind_case();
  const v1::PutRequest& put = operation.put();
  const v1::ScanRequest& scan = operation.scan();
  switch (kind) {
    case Kind::kGet:
      return {.kind = kind,
              .key = operation.get().key(),
              .flag = operation.get().allow_backup(),
              .database = operation.get().database()};
    case Kind::kPut:
      return {kind,
              put.condition(),
              put.key(),
              put.value(),
              put.expected_value(),
              put.ttl_ms(),
              put.expires_at_ms(),
              0,
              put.pin(),
              put.keep_ttl(),
              /*sizes=*/false,
              put.database(),
              put.has_elements() ? std::optional(std::string_view()) : std::nullopt};
    case Kind::kDelete:
      return {.kind = kind,
              .condition = DeleteCondition(operation.delete_().if_equal()),
              .key = operation.delete_().key(),
              .expected_value = operation.delete_().expected_value(),
              .database = operation.delete_().database()};
    case Kind::kIncrement:
      return {.kind = kind,
              .key = operation.increment().key(),
              .ttl_ms = operation.increment().ttl_ms(),
              .number = operation.increment().delta(),
              .database = operation.increment().database()};
    case Kind::kExpire:
      return {.kind = kind,
              .key = operation.expire().key(),
              .ttl_ms = operation.expire().ttl_ms(),
              .database = operation.expire().database()};
    case Kind::kPin:
      return {.kind = kind,
              .key = operation.pin().key(),
              .flag = operation.pin().unpin(),
              .database = operation.pin().database()};
    case Kind::kScan:
      return {.kind = kind,
              .value = scan.prefix(),
              .number = static_cast<int64_t>(scan.cursor()),
              .limit = scan.limit(),
              .flag = scan.keys_only(),
              .sizes = scan.sizes(),
              .database = scan.database()};
    case Kind::KIND_NOT_SET:
      break;
  }
  return {};
}

void AppendResult(const v1::Result& result, ByteBuffer& response) {
  std::ignore = result.SerializeWithCachedSizesToArray(OpenResult(result.ByteSizeLong(), response));
}

void AppendResult(Kind kind, uint64_t first_field, ByteBuffer& response) {
  uint8_t* const out = OpenResponse(kind, first_field == 0 ? 0 : FieldBytes(first_field), response);
  if (first_field != 0) WriteField(1, WireField::kVarint, first_field, out);
}

char* AppendFound(size_t value_bytes, uint64_t ttl_ms, bool pinned, ByteBuffer& response) {
  using Get = v1::GetResponse;
  const size_t bytes = FieldBytes(1) + FieldBytes(value_bytes) + value_bytes +
                       (ttl_ms == 0 ? 0 : FieldBytes(ttl_ms)) + (pinned ? FieldBytes(1) : 0);
  uint8_t* out = OpenResponse(Kind::kGet, bytes, response);
  out = WriteField(Get::kFoundFieldNumber, WireField::kVarint, 1, out);
  out = WriteField(Get::kValueFieldNumber, WireField::kBytes, value_bytes, out);
  char* const value = reinterpret_cast<char*>(out);
  out += value_bytes;
  if (ttl_ms != 0) out = WriteField(Get::kTtlMsFieldNumber, WireField::kVarint, ttl_ms, out);
  if (pinned) WriteField(Get::kPinnedFieldNumber, WireField::kVarint, 1, out);
  return value;
}

}  // namespace thermos

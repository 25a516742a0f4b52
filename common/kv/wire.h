// Operations and results in Protobuf's wire format, read and written without an allocation. The
// generated classes allocate several times for each.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "common/base/byte_buffer.h"
#include "common/kv/key.h"
#include "thermos/v1/kv.pb.h"

namespace thermos {

// A v1::Operation of any kind, as views of other memory.
struct OperationView {
  bool writes() const { return kind != v1::Operation::kGet && kind != v1::Operation::kScan; }

  Key id() const { return {key, static_cast<Space>(database)}; }

  v1::Operation::KindCase kind = v1::Operation::KIND_NOT_SET;
  int condition = v1::PutRequest::ALWAYS;
  std::string_view key;
  std::string_view value;  // Or a scan's prefix.
  std::string_view expected_value;
  uint64_t ttl_ms = 0;
  int64_t number = 0;  // A put's expires_at_ms, an increment's delta or a scan's cursor.
  uint32_t limit = 0;
  bool flag = false;  // allow_backup, pin, unpin or keys_only.
  bool keep_ttl = false;
  bool sizes = false;
  uint32_t database = 0;
  std::optional<std::string_view> elements;  // Encoded. ViewOf sets it to an empty view.
};

// One field of a message. A fixed-width number is left as bytes.
struct WireField {
  enum Type : uint8_t { kVarint = 0, kFixed64 = 1, kBytes = 2, kFixed32 = 5 };

  bool Is(uint32_t wanted, Type of_type) const { return number == wanted && type == of_type; }

  uint32_t number = 0;
  Type type = kVarint;
  uint64_t varint = 0;
  std::string_view bytes;
};

// Removes the first field from `message`. False if it is malformed.
bool TakeField(std::string_view& message, WireField& field);

// These take an encoded v1::Operation, or the request of one kind. False if it is malformed.
bool ParseOperation(std::string_view encoded, OperationView& operation);
bool ParseRequest(v1::Operation::KindCase kind, std::string_view encoded, OperationView& operation);

OperationView ViewOf(const v1::Operation& operation);

// Each appends one of the results of a v1::BatchResponse.
void AppendResult(const v1::Result& result, ByteBuffer& response);
// Appends a response that has only its first field. `first_field` is that field's varint; with 0
// the response is empty.
void AppendResult(v1::Operation::KindCase kind, uint64_t first_field, ByteBuffer& response);
// Appends the result of a get that found its key, and returns where the caller must write the
// value.
char* AppendFound(size_t value_bytes, uint64_t ttl_ms, bool pinned, ByteBuffer& response);

}  // namespace thermos

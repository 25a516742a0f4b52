#include "common/kv/batch.h"

#include <bit>
#include <cstring>

#include "common/base/limits.h"
#include "common/kv/operation.h"
#include "common/security/role.h"

namespace thermos {
namespace {

using Request = v1::BatchRequest;

absl::Status Malformed() { return absl::InvalidArgumentError("the request is malformed"); }

}  // namespace

absl::StatusOr<size_t> KvBatch::CountOperations(std::string_view encoded) {
  size_t count = 0;
  for (WireField field; !encoded.empty();) {
    if (!TakeField(encoded, field)) return Malformed();
    if (field.Is(Request::kOperationsFieldNumber, WireField::kBytes)) ++count;
    if (count > kMaxBatchOperations) return TooManyOperations();
  }
  return count;
}

absl::Status KvBatch::Parse(std::string_view encoded, v1::Operation::KindCase kind,
                            bool may_write) {
  encoded_ = encoded;
  kind_ = kind;
  ClearForReuse(operations_);
  ClearForReuse(refusals_);
  cluster_id_ = 0;
  skip_recovering_ = false;
  results_.Clear();
  if (kind != v1::Operation::KIND_NOT_SET) {
    if (!ParseRequest(kind, encoded, operations_.emplace_back())) return Malformed();
    CheckLast(0, may_write);
    return absl::OkStatus();
  }
  for (WireField field; !encoded.empty();) {
    if (!TakeField(encoded, field)) return Malformed();
    if (field.Is(Request::kOperationsFieldNumber, WireField::kBytes)) {
      if (!ParseOperation(field.bytes, operations_.emplace_back())) return Malformed();
      CheckLast(operations_.size() + refusals_.size() - 1, may_write);
    } else if (field.Is(Request::kClusterIdFieldNumber, WireField::kFixed64)) {
      static_assert(std::endian::native == std::endian::little);
      std::memcpy(&cluster_id_, field.bytes.data(), sizeof cluster_id_);
    } else if (field.Is(Request::kSkipRecoveringFieldNumber, WireField::kVarint)) {
      skip_recovering_ = field.varint != 0;
    }
  }
  return absl::OkStatus();
}

void KvBatch::CheckLast(size_t index, bool may_write) {
  using security::Role;
  if (!may_write && operations_.back().writes()) {
    refusals_.emplace_back(index, ErrorResult(v1::Error::PERMISSION_DENIED,
                                              ExplainDenial("a write", Role::kWrite, Role::kRead)));
  } else if (const absl::Status valid = Validate(operations_.back()); !valid.ok()) {
    refusals_.emplace_back(index,
                           ErrorResult(v1::Error::INVALID_ARGUMENT, std::string(valid.message())));
  } else {
    return;
  }
  operations_.pop_back();
}

v1::BatchRequest KvBatch::ToRequest() const {
  Request request;
  if (kind_ != v1::Operation::KIND_NOT_SET) {
    if (operations_.empty()) return request;
    v1::Operation& operation = *request.add_operations();
    const auto* const field = v1::Operation::GetDescriptor()->FindFieldByNumber(kind_);
    std::ignore = v1::Operation::GetReflection()
                      ->MutableMessage(&operation, field)
                      ->ParseFromArray(encoded_.data(), encoded_.size());
    return request;
  }
  request.set_cluster_id(cluster_id_);
  request.set_skip_recovering(skip_recovering_);
  auto refusal = refusals_.begin();
  size_t index = 0;
  std::string_view rest = encoded_;
  for (WireField field; !rest.empty() && TakeField(rest, field);) {
    if (!field.Is(Request::kOperationsFieldNumber, WireField::kBytes)) continue;
    if (refusal != refusals_.end() && refusal->first == index) {
      ++refusal;
    } else {
      std::ignore =
          request.add_operations()->ParseFromArray(field.bytes.data(), field.bytes.size());
    }
    ++index;
  }
  return request;
}

void KvBatch::RefuseAll(v1::Error::Code code, std::string_view message) {
  const v1::Result error = ErrorResult(code, message);
  for (size_t i = 0; i < operations_.size(); ++i) AppendResult(error, results_);
}

std::string_view KvBatch::FinishResponse() {
  if (refusals_.empty()) return results_.view();
  const ByteBuffer ran = std::exchange(results_, {});
  std::string_view rest = ran.view();
  size_t written = 0;
  for (const auto& [index, error] : std::exchange(refusals_, {})) {
    const std::string_view before = rest;
    for (WireField result; written < index; ++written) TakeField(rest, result);
    results_.Append(before.substr(0, before.size() - rest.size()));
    AppendResult(error, results_);
    ++written;
  }
  results_.Append(rest);
  return results_.view();
}

}  // namespace thermos

#include "cacheserver/kv/kv_operations.h"

#include <google/protobuf/wire_format_lite.h>

#include <algorithm>
#include <utility>

#include "cacheserver/kv/kv_scan.h"
#include "cacheserver/types/collection.h"
#include "cacheserver/types/elements.h"
#include "cacheserver/types/increment.h"
#include "cacheserver/types/strings.h"
#include "cacheserver/types/values.h"
#include "common/base/limits.h"
#include "common/kv/operation.h"
#include "common/map/slot.h"

namespace thermos {
namespace {

using Kind = v1::Operation::KindCase;

UnixMillis ExpiryAfter(uint64_t ttl_ms, UnixMillis now) {
  return ttl_ms == 0 ? kNeverExpires : now + static_cast<UnixMillis>(ttl_ms);
}

bool Continues(std::string_view elements) {
  bool continues = false;
  for (WireField field; TakeField(elements, field);) {
    if (field.Is(v1::Elements::kContinuesFieldNumber, WireField::kVarint))
      continues = field.varint != 0;
  }
  return continues;
}

Access AccessOf(const OperationView& operation) {
  using enum Access;
  const auto if_flag = [&operation](Access access) { return operation.flag ? access : kNone; };
  switch (operation.kind) {
    case Kind::kPut:
      if (operation.elements) {
        const bool reads =
            operation.condition != v1::PutRequest::ALWAYS || Continues(*operation.elements);
        return kWrite | kGrow | kBuffered | (reads ? kRead : kNone);
      }
      return kWrite | kGrow | if_flag(kPins) |
             (operation.condition == v1::PutRequest::ALWAYS && !operation.keep_ttl ? kNone : kRead);
    case Kind::kDelete:
      return kRead | kErase;
    case Kind::kIncrement:
      return kRead | kWrite | kGrow;
    case Kind::kExpire:
      return kRead | kWrite | kRewrites;
    case Kind::kPin:
      return kRead | kWrite | kBuffered | (operation.flag ? kNone : kGrow);
    case Kind::kScan:
      return kScan | kReturnsValues;
    default:
      return kRead | kReturnsValues | if_flag(kAllowBackup);
  }
}

v1::Error::Code CodeOf(Failure::Kind kind) {
  switch (kind) {
    case Failure::Kind::kMoved:
      return v1::Error::MOVED;
    case Failure::Kind::kTryAgain:
      return v1::Error::TRY_LATER;
    case Failure::Kind::kClusterDown:
      return v1::Error::CLUSTER_DOWN;
    case Failure::Kind::kOutOfMemory:
      return v1::Error::OUT_OF_MEMORY;
    case Failure::Kind::kDiskFailure:
      return v1::Error::DISK_FAILURE;
    case Failure::Kind::kDamaged:
      return v1::Error::INVALID_ARGUMENT;
    case Failure::Kind::kOutcomeUnknown:
      break;
  }
  return v1::Error::OUTCOME_UNKNOWN;
}

void AppendWrongType(ObjectType type, ByteBuffer& results) {
  const std::string name(type == ObjectType::kSortedSet ? "sorted set" : NameOf(type));
  AppendResult(
      ErrorResult(v1::Error::WRONG_TYPE, "the key holds a " + name + ", not a string: use Execute"),
      results);
}

bool ConditionHolds(const OperationView& put, Keyspace& keyspace) {
  if (put.condition == v1::PutRequest::ALWAYS) return true;
  const std::optional<Object> old = keyspace.Find(put.id());
  if (!old) return put.condition == v1::PutRequest::IF_ABSENT;
  if (put.condition != v1::PutRequest::IF_EQUAL) return put.condition == v1::PutRequest::IF_PRESENT;
  std::string scratch;
  return old->type == ObjectType::kString && StringLength(*old) == put.expected_value.size() &&
         ReadString(keyspace, *old, scratch) == put.expected_value;
}

UnixMillis ExpiryOf(const OperationView& put, UnixMillis now) {
  return put.number != 0 ? put.number : ExpiryAfter(put.ttl_ms, now);
}

bool PutIf(const OperationView& put, PartitionKeyspace& keyspace) {
  if (!ConditionHolds(put, keyspace)) return false;
  const std::optional<KeyInfo> old = put.keep_ttl ? keyspace.Peek(put.id()) : std::nullopt;
  WriteString(keyspace, put.id(), put.value, old ? old->expires_at : ExpiryOf(put, keyspace.now()),
              put.flag);
  keyspace.Notify(put.id(), '$', "set");
  if (!old && ExpiryOf(put, keyspace.now()) != kNeverExpires)
    keyspace.Notify(put.id(), 'g', "expire");
  return true;
}

bool DeleteIf(const OperationView& operation, Keyspace& keyspace) {
  if (!ConditionHolds(operation, keyspace) || !keyspace.Erase(operation.id())) return false;
  keyspace.Notify(operation.id(), 'g', "del");
  return true;
}

absl::StatusOr<bool> PutElementsIf(const OperationView& put, Buffer& buffer) {
  if (!ConditionHolds(put, buffer)) return false;
  const absl::StatusOr<bool> applied =
      ImportElements(buffer, put.id(), *put.elements, ExpiryOf(put, buffer.now()));
  const std::optional<Object> stored =
      put.flag && applied.value_or(false) ? buffer.Find(put.id()) : std::nullopt;
  if (stored) SetPin(buffer, *stored, true);
  if (applied.value_or(false)) buffer.Notify(put.id(), 'g', "restore");
  return applied;
}

void RunGet(const OperationView& get, PartitionKeyspace& keyspace, ByteBuffer& results) {
  const std::optional<Object> object = keyspace.Find(get.id());
  if (!object) return AppendResult(Kind::kGet, 0, results);
  if (object->type != ObjectType::kString) return AppendWrongType(object->type, results);
  const size_t start = results.size();
  const size_t length = StringLength(*object);
  char* const value =
      AppendFound(length, TimeToLive(*object, keyspace.now()), object->pinned, results);
  if (CopyFromString(keyspace, *object, 0, {value, length})) return;
  results.Truncate(start);
  AppendResult(
      ErrorResult(v1::Error::INVALID_ARGUMENT, "the value is damaged, and must be deleted"),
      results);
}

void RunIncrement(const OperationView& increment, PartitionKeyspace& keyspace,
                  ByteBuffer& results) {
  const IncrementResult counter = Increment(keyspace, increment.id(), increment.number,
                                            ExpiryAfter(increment.ttl_ms, keyspace.now()));
  if (counter.outcome == IncrementResult::Outcome::kDone) {
    using google::protobuf::internal::WireFormatLite;
    keyspace.Notify(increment.id(), '$', "incrby");
    return AppendResult(Kind::kIncrement, WireFormatLite::ZigZagEncode64(counter.value), results);
  }
  if (counter.outcome == IncrementResult::Outcome::kWrongType) {
    return AppendWrongType(keyspace.Peek(increment.id()).value().type, results);
  }
  AppendResult(ErrorResult(v1::Error::NOT_AN_INTEGER,
                           counter.outcome == IncrementResult::Outcome::kOverflow
                               ? "the increment would overflow a signed 64-bit integer"
                               : "the value is not a signed 64-bit integer in decimal"),
               results);
}

bool ChangeExpiry(const OperationView& expire, PartitionKeyspace& keyspace) {
  std::optional<Object> object = keyspace.Find(expire.id());
  const UnixMillis expires_at = ExpiryAfter(expire.ttl_ms, keyspace.now());
  if (object && std::exchange(object->expires_at, expires_at) != expires_at) {
    keyspace.Put(*object);
    keyspace.Notify(expire.id(), 'g', expires_at == kNeverExpires ? "persist" : "expire");
  }
  return object.has_value();
}

bool ChangePin(const OperationView& pin, Buffer& buffer) {
  const std::optional<Object> object = buffer.Find(pin.id());
  if (object) SetPin(buffer, *object, !pin.flag);
  return object.has_value();
}

}  // namespace

void PlanOperation(const OperationView& operation, Step& step) {
  step.access = AccessOf(operation);
  step.request = &operation;
  if (operation.kind == Kind::kScan) {
    step.slot = ScanCursor::Unpack(operation.number).slot;
    return;
  }
  step.slot = SlotOf(operation.key);
  step.keys = {{&operation.key, 1}, operation.id().space};
  if (operation.kind == Kind::kPut || operation.kind == Kind::kIncrement) {
    step.bytes = operation.key.size() + operation.value.size();
  }
}

void RunOperation(const OperationView& operation, const ClusterMap& map,
                  PartitionKeyspace& keyspace, ByteBuffer& results) {
  const auto answer = [&](bool yes) { AppendResult(operation.kind, yes ? 1 : 0, results); };
  switch (operation.kind) {
    case Kind::kGet:
      return RunGet(operation, keyspace, results);
    case Kind::kPut:
      return answer(PutIf(operation, keyspace));
    case Kind::kDelete:
      return answer(DeleteIf(operation, keyspace));
    case Kind::kIncrement:
      return RunIncrement(operation, keyspace, results);
    case Kind::kExpire:
      return answer(ChangeExpiry(operation, keyspace));
    case Kind::kPin:  // It is buffered.
    case Kind::kScan:
    case Kind::KIND_NOT_SET:
      break;
  }
  v1::Result result;
  RunScan(operation, map, keyspace, *result.mutable_scan());
  AppendResult(result, results);
}

void RunBufferedOperation(const OperationView& operation, Buffer& buffer, ByteBuffer& results) {
  absl::StatusOr<bool> done = operation.kind == Kind::kPin ? ChangePin(operation, buffer)
                                                           : PutElementsIf(operation, buffer);
  if (buffer.must_be_discarded())
    done = absl::InvalidArgumentError("the operation " + ExplainRefusal(buffer));
  if (done.ok()) return AppendResult(operation.kind, *done ? 1 : 0, results);
  buffer.Discard();
  AppendResult(ErrorResult(v1::Error::INVALID_ARGUMENT, std::string(done.status().message())),
               results);
}

void AppendFailure(const Failure& failure, ByteBuffer& results) {
  v1::Result result = ErrorResult(CodeOf(failure.kind), failure.message);
  result.mutable_error()->mutable_moved_to()->assign(failure.address);
  result.mutable_error()->set_map_version(failure.map_version);
  AppendResult(result, results);
}

}  // namespace thermos

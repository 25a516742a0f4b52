#include "cacheserver/commands/kv_batch_job.h"

#include <algorithm>
#include <memory>
#include <utility>
#include <vector>

#include "cacheserver/commands/operations.h"
#include "common/kv/operation.h"

namespace thermos {
namespace {

constexpr Failure kResultsTooLarge{Failure::Kind::kTryAgain,
                                   "the batch's results have passed 64 MiB; try again"};

constexpr uint32_t kDefaultScanLimit = 1000;
constexpr size_t kScanPageBytes = kMiB;

UnixMillis ExpiryAfter(uint64_t ttl_ms, UnixMillis now) {
  return ttl_ms == 0 ? kNeverExpires : now + static_cast<UnixMillis>(ttl_ms);
}

// At least 1 for a key that expires, since 0 means never.
uint64_t TimeToLive(const Object& object, UnixMillis now) {
  return object.expires_at == kNeverExpires ? 0 : std::max<UnixMillis>(object.expires_at - now, 1);
}

Access AccessOf(const v1::Operation& operation) {
  constexpr Access kOverwrite = Access::kWrite | Access::kGrow;
  switch (operation.kind_case()) {
    case v1::Operation::kPut:
      return operation.put().condition() == v1::PutRequest::ALWAYS ? kOverwrite
                                                                   : kOverwrite | Access::kRead;
    case v1::Operation::kDelete:
      return Access::kRead | Access::kErase;
    case v1::Operation::kIncrement:
      return kOverwrite | Access::kRead;
    case v1::Operation::kExpire:
      return Access::kRead | Access::kWrite;
    case v1::Operation::kPin:
      return Access::kRead | (operation.pin().unpin() ? Access::kWrite : kOverwrite);
    case v1::Operation::kScan:
      return Access::kScan;
    default:
      return Access::kRead;
  }
}

WriteSize SizeOf(const v1::Operation& operation) {
  if (operation.has_expire() || operation.pin().unpin()) return {.rewrites = true};
  if (operation.has_pin()) return {.extends = true, .pins = true};
  return {.bytes = KeyOf(operation).size() + operation.put().value().size(),
          .pins = operation.put().pin()};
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
    case Failure::Kind::kOutcomeUnknown:
      break;
  }
  return v1::Error::OUTCOME_UNKNOWN;
}

void Get(const v1::GetRequest& request, Keyspace& keyspace, v1::GetResponse& response) {
  const std::optional<Object> object = keyspace.Find(request.key());
  if (!object) return;
  response.set_found(true);
  response.set_value(object->value.data(), object->value.size());
  response.set_ttl_ms(TimeToLive(*object, keyspace.now()));
  response.set_pinned(object->pinned);
}

bool ConditionHolds(const v1::PutRequest& request, Keyspace& keyspace) {
  if (request.condition() == v1::PutRequest::ALWAYS) return true;
  const std::optional<Object> old = keyspace.Find(request.key());
  if (!old) return request.condition() == v1::PutRequest::IF_ABSENT;
  return request.condition() == v1::PutRequest::IF_PRESENT ||
         (request.condition() == v1::PutRequest::IF_EQUAL &&
          old->value == request.expected_value());
}

bool Put(const v1::PutRequest& request, Keyspace& keyspace) {
  if (!ConditionHolds(request, keyspace)) return false;
  const UnixMillis expires_at = request.expires_at_ms() != 0
                                    ? request.expires_at_ms()
                                    : ExpiryAfter(request.ttl_ms(), keyspace.now());
  keyspace.Put({.key = request.key(),
                .value = request.value(),
                .expires_at = expires_at,
                .pinned = request.pin()});
  return true;
}

void Increment(const v1::IncrementRequest& request, Keyspace& keyspace, v1::Result& result) {
  const Incremented counter = Increment(keyspace, request.key(), request.delta());
  if (counter.outcome == Incremented::Outcome::kDone) {
    result.mutable_increment()->set_value(counter.value);
  } else {
    result = ErrorResult(v1::Error::NOT_AN_INTEGER,
                         counter.outcome == Incremented::Outcome::kOverflow
                             ? "the increment would overflow a signed 64-bit integer"
                             : "the value is not a signed 64-bit integer in decimal");
  }
}

void Expire(const v1::ExpireRequest& request, Keyspace& keyspace, v1::ExpireResponse& response) {
  std::optional<Object> object = keyspace.Find(request.key());
  if (!object) return;
  const UnixMillis expires_at = ExpiryAfter(request.ttl_ms(), keyspace.now());
  if (std::exchange(object->expires_at, expires_at) != expires_at) keyspace.Put(*object);
  response.set_found(true);
}

bool Pin(const v1::PinRequest& request, Keyspace& keyspace) {
  if (request.unpin()) return keyspace.Unpin(request.key());
  std::optional<Object> object = keyspace.Find(request.key());
  if (object && !std::exchange(object->pinned, true)) keyspace.Put(*object);
  return object.has_value();
}

void Scan(const v1::ScanRequest& request, const ClusterMap& map, Keyspace& keyspace,
          v1::ScanResponse& response) {
  const ScanCursor from = ScanCursor::Unpack(request.cursor());
  const uint32_t limit = request.limit() != 0 ? request.limit() : kDefaultScanLimit;
  uint32_t position = from.position;
  size_t looked_at = 0;
  size_t bytes = 0;
  do {
    size_t in_range = 0;
    position = keyspace.Scan(position, Expired::kSkip, [&](const Object& object) {
      ++in_range;
      if (!object.key.starts_with(request.prefix())) return;
      v1::ScanResponse::Entry& entry = *response.add_entries();
      entry.set_key(object.key.data(), object.key.size());
      if (!request.keys_only()) entry.set_value(object.value.data(), object.value.size());
      entry.set_ttl_ms(TimeToLive(object, keyspace.now()));
      entry.set_expires_at_ms(object.expires_at);
      entry.set_pinned(object.pinned);
      bytes += entry.key().size() + entry.value().size();
    });
    looked_at += std::max<size_t>(in_range, 1);
  } while (position != 0 && looked_at < limit && bytes < kScanPageBytes);
  response.set_next_cursor(map.CursorAfter(from, position));
}

class BatchJob final : public Job {
 public:
  BatchJob(v1::BatchRequest batch, Duration patience, std::shared_ptr<const ClusterMap> map,
           std::function<void(v1::BatchResponse&&)> done, ResultBudget* budget)
      : batch_(std::move(batch)),
        patience_(patience),
        map_(std::move(map)),
        done_(std::move(done)),
        charge_(budget),
        results_(batch_.operations_size()) {
    if (!map_) {
      RefuseAll(ErrorResult(v1::Error::CLUSTER_DOWN, std::string(kNotJoined.message)));
    } else if (batch_.cluster_id() != 0 && ClusterId{batch_.cluster_id()} != map_->cluster_id) {
      RefuseAll(ErrorResult(v1::Error::WRONG_CLUSTER,
                            "the server at this address belongs to another cluster"));
    } else {
      Plan();
    }
  }

  std::span<const Step> steps() const override { return steps_; }
  Duration patience() const override { return patience_; }
  bool skip_recovering() const override { return batch_.skip_recovering(); }

  void Run(size_t step, Keyspace& keyspace) override {
    const v1::Operation& operation = batch_.operations(operation_of_step_[step]);
    if (!IsWrite(operation) && charge_.OthersHoldTheBudget()) cut_short_ = &kTooManyResults;
    if (cut_short_ != nullptr) return Fail(step, *cut_short_);
    if (operation.has_put() && Put(operation.put(), keyspace)) return;
    v1::Result& result = NewResult(operation_of_step_[step]);
    switch (operation.kind_case()) {
      case v1::Operation::kGet:
        Get(operation.get(), keyspace, *result.mutable_get());
        CountResult(result.get().value().size());
        break;
      case v1::Operation::kPut:
        result.mutable_put()->set_applied(false);
        break;
      case v1::Operation::kDelete:
        result.mutable_delete_()->set_found(keyspace.Erase(operation.delete_().key()));
        break;
      case v1::Operation::kIncrement:
        Increment(operation.increment(), keyspace, result);
        break;
      case v1::Operation::kExpire:
        Expire(operation.expire(), keyspace, *result.mutable_expire());
        break;
      case v1::Operation::kPin:
        result.mutable_pin()->set_found(Pin(operation.pin(), keyspace));
        break;
      case v1::Operation::kScan:
        Scan(operation.scan(), *map_, keyspace, *result.mutable_scan());
        CountResult(result.ByteSizeLong());
        break;
      case v1::Operation::KIND_NOT_SET:
        break;
    }
  }

  void Fail(size_t step, const Failure& failure) override {
    v1::Result& result = NewResult(operation_of_step_[step]);
    result = ErrorResult(CodeOf(failure.kind), failure.message);
    result.mutable_error()->mutable_moved_to()->assign(failure.address);
    result.mutable_error()->set_map_version(failure.map_version);
  }

  void OnHeld() override { batch_.mutable_operations()->DeleteSubrange(0, results_.size()); }

  void Finish() override {
    v1::BatchResponse response;
    response.mutable_results()->Reserve(results_.size());
    for (std::unique_ptr<v1::Result>& result : results_) {
      if (result != nullptr) {
        response.mutable_results()->AddAllocated(result.release());
      } else {
        response.add_results()->mutable_put()->set_applied(true);
      }
    }
    charge_.Release();
    done_(std::move(response));
  }

 private:
  void CountResult(size_t bytes) {
    result_bytes_ += bytes;
    if (result_bytes_ > kMaxBatchResultBytes) cut_short_ = &kResultsTooLarge;
    charge_.RaiseTo(result_bytes_);
  }

  v1::Result& NewResult(int operation) {
    return *(results_[operation] = std::make_unique<v1::Result>());
  }

  void RefuseAll(const v1::Result& error) {
    for (int i = 0; i < batch_.operations_size(); ++i) NewResult(i) = error;
  }

  void Plan() {
    const int count = batch_.operations_size();
    steps_.reserve(count);
    operation_of_step_.reserve(count);
    keys_.reserve(count);  // Steps point into it.
    for (int i = 0; i < count; ++i) {
      const v1::Operation& operation = batch_.operations(i);
      if (const absl::Status valid = Validate(operation); !valid.ok()) {
        NewResult(i) = ErrorResult(v1::Error::INVALID_ARGUMENT, std::string(valid.message()));
        continue;
      }
      Step step{SlotOf(operation), AccessOf(operation), operation.get().allow_backup()};
      if (!operation.has_scan()) step.keys = {&keys_.emplace_back(KeyOf(operation)), 1};
      if (HasAny(step.access, Access::kWrite)) step.size = SizeOf(operation);
      steps_.push_back(step);
      operation_of_step_.push_back(i);
    }
  }

  v1::BatchRequest batch_;
  const Duration patience_;
  const std::shared_ptr<const ClusterMap> map_;
  const std::function<void(v1::BatchResponse&&)> done_;
  ResultCharge charge_;
  std::vector<Step> steps_;
  std::vector<int> operation_of_step_;
  std::vector<std::string_view> keys_;
  // By operation. A put that was applied has none until the end, since a result that waits for the
  // backups goes cold, and is then dear to send and to free.
  std::vector<std::unique_ptr<v1::Result>> results_;
  size_t result_bytes_ = 0;
  const Failure* cut_short_ = nullptr;  // The reply to all further steps, so that none overtakes.
};

}  // namespace

std::shared_ptr<Job> MakeBatchJob(v1::BatchRequest batch, Duration patience,
                                  std::shared_ptr<const ClusterMap> map,
                                  std::function<void(v1::BatchResponse&&)> done,
                                  ResultBudget* budget) {
  return std::make_shared<BatchJob>(std::move(batch), patience, std::move(map), std::move(done),
                                    budget);
}

}  // namespace thermos

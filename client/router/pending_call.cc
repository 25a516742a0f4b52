#include "client/router/pending_call.h"

#include <utility>

#include "absl/strings/str_cat.h"
#include "common/base/limits.h"
#include "common/kv/operation.h"

namespace thermos {
namespace {

size_t BytesRead(const v1::Result& result) {
  return result.has_scan() ? result.ByteSizeLong() : result.get().value().size();
}

}  // namespace

void CallTable::Add(v1::BatchRequest batch, Instant deadline,
                    std::function<void(v1::BatchResponse&&)> done,
                    absl::FunctionRef<void(PendingOperation&)> admit) {
  if (const absl::Status size = ValidateSize(batch); !size.ok()) {
    return Refuse(batch, std::move(done), v1::Error::INVALID_ARGUMENT, std::string(size.message()));
  }
  const size_t count = batch.operations_size();
  const size_t bytes = batch.ByteSizeLong();
  if (!empty() && (operations_ + count > max_operations_ || bytes_ + bytes > max_bytes_)) {
    return Refuse(batch, std::move(done), v1::Error::TRY_LATER,
                  absl::StrCat("too much is pending: the client's limits are ", max_operations_,
                               " operations and ", max_bytes_, " bytes; wait for earlier calls"));
  }
  operations_ += count;
  bytes_ += bytes;

  const auto place = calls_.emplace_hint(calls_.end(), deadline, PendingCall());
  PendingCall& call = place->second;
  call.place = place;
  call.request = std::move(batch);
  call.outcome.done = std::move(done);
  call.operations = std::vector<PendingOperation>(count);
  call.unfinished = count;
  call.request_bytes = bytes;

  size_t invalid = 0;
  for (size_t i = 0; i < count; ++i) {
    PendingOperation& operation = call.operations[i];
    operation.call = &call;
    operation.request = call.request.mutable_operations(static_cast<int>(i));
    if (const absl::Status status = Validate(*operation.request); !status.ok()) {
      operation.result = std::make_unique<v1::Result>(
          ErrorResult(v1::Error::INVALID_ARGUMENT, std::string(status.message())));
      operation.stage = PendingOperation::Stage::kFinished;
      ++invalid;
      continue;
    }
    operation.bytes = operation.request->GetCachedSize();  // From ByteSizeLong, above.
    operation.slot = SlotOf(*operation.request);
    operation.writes = IsWrite(*operation.request);
    admit(operation);
  }
  CountFinished(call, invalid);
}

void CallTable::Refuse(const v1::BatchRequest& batch, std::function<void(v1::BatchResponse&&)> done,
                       v1::Error::Code code, std::string_view message) {
  finished_.push_back({std::move(done), ErrorResponse(batch.operations_size(), code, message)});
}

void CallTable::Finish(PendingOperation& operation, std::unique_ptr<v1::Result>& result) {
  if (!operation.writes) {
    if (operation.call->result_bytes > kMaxBatchResultBytes) {
      return Fail(operation, v1::Error::TRY_LATER,
                  absl::StrCat("the batch's results have passed the limit of ",
                               kMaxBatchResultBytes / kMiB, " MiB; read the rest in another"));
    }
    const size_t bytes = BytesRead(*result);
    if (result_bytes_ + bytes > max_result_bytes_) {
      return Fail(operation, v1::Error::TRY_LATER,
                  absl::StrCat("the results of all pending calls have reached the limit of ",
                               max_result_bytes_, " bytes; try again"));
    }
    operation.call->result_bytes += bytes;
    result_bytes_ += bytes;
  }
  operation.result =
      operation.shares_position ? std::make_unique<v1::Result>(*result) : std::move(result);
  MarkFinished(operation);
}

void CallTable::Fail(PendingOperation& operation, v1::Error::Code code, std::string_view message) {
  operation.result = std::make_unique<v1::Result>(ErrorResult(code, message));
  MarkFinished(operation);
}

void CallTable::Expire(Instant now, absl::FunctionRef<void(PendingOperation&)> fail) {
  while (!empty() && calls_.begin()->first <= now) {
    PendingCall& call = calls_.begin()->second;
    ++call.unfinished;  // Keeps it alive through the loop.
    for (PendingOperation& operation : call.operations) {
      if (operation.stage != PendingOperation::Stage::kFinished) fail(operation);
    }
    CountFinished(call, 1);
  }
}

std::vector<FinishedCall> CallTable::TakeFinished() {
  result_bytes_ -= std::exchange(finished_result_bytes_, 0);
  return std::exchange(finished_, {});
}

void CallTable::MarkFinished(PendingOperation& operation) {
  operation.Unlink();
  operation.stage = PendingOperation::Stage::kFinished;
  CountFinished(*operation.call, 1);
}

void CallTable::CountFinished(PendingCall& call, size_t operations) {
  call.unfinished -= operations;
  if (call.unfinished > 0) return;
  operations_ -= call.operations.size();
  bytes_ -= call.request_bytes;
  finished_result_bytes_ += call.result_bytes;
  auto& results = *call.outcome.response.mutable_results();
  results.Reserve(static_cast<int>(call.operations.size()));
  for (PendingOperation& operation : call.operations)
    results.AddAllocated(operation.result.release());
  finished_.push_back(std::move(call.outcome));
  calls_.erase(call.place);
}

}  // namespace thermos
